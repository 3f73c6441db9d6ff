"""`melmend config`: printing a configuration, the presets or the schema."""

import json
from argparse import Namespace

from melmend.cli.common import load_config, load_registry
from melmend.config.layers import presets
from melmend.config.schema import config_schema


def run(options: Namespace) -> int:
    registry = load_registry(options)
    if options.schema:
        print(json.dumps(config_schema(registry), indent=2))
    elif options.presets:
        for name, path in presets().items():
            first_line = path.read_text("utf-8").splitlines()[0]
            summary = first_line.removeprefix("# ")
            print(f"{name:<20}{summary}")
    else:
        config = load_config(options, registry, options.source or options.config or "auto")
        print(config.as_yaml(), end="")
    return 0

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
            print(f"{name:<20}{path.read_text('utf-8').splitlines()[0].removeprefix('# ')}")
    else:
        config = load_config(options, registry, options.source or options.config or "auto")
        print(config.as_yaml(), end="")
    return 0

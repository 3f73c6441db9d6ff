"""A JSGF grammar with all that it imports, and the rule that each name stands for."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from melmend import did_you_mean
from melmend_integration.sphinx.grammar.files import decode_grammar, read_grammar_text, with_plain_line_ends
from melmend_integration.sphinx.grammar.parser import Statements, parse
from melmend_integration.sphinx.grammar.ranges import RANGE, parse_range
from melmend_integration.sphinx.grammar.rules import (
    NULL,
    VOID,
    Grammar,
    GrammarError,
    NumberRange,
    Reference,
    Rule,
    RuleError,
)

log = logging.getLogger("melmend")
SUFFIXES = (".gram", ".jsgf")
MAX_HINTS = 5  # each one compares a name with all others


def _knows_no_word(_word: str) -> bool:
    return False


def read_jsgf(
    path: Path, top_rule: str | None = None, is_in_dictionary: Callable[[str], object] = _knows_no_word
) -> Grammar:
    """Reads a grammar's file. Sentences start at `top_rule` if it is given, and otherwise at any public rule."""
    library = _Library(path.parent, is_in_dictionary)
    main = library.add(read_grammar_text(path), str(path), path)
    return library.grammar(main, top_rule)


def parse_jsgf(
    text: str | bytes,
    origin: str,
    top_rule: str | None = None,
    is_in_dictionary: Callable[[str], object] = _knows_no_word,
) -> Grammar:
    """Like `read_jsgf`, for a grammar's text. `origin` names it in messages. It imports from the working folder."""
    text = decode_grammar(text) if isinstance(text, bytes) else with_plain_line_ends(text)
    library = _Library(Path(), is_in_dictionary)
    main = library.add(text, origin, None)
    return library.grammar(main, top_rule)


@dataclass(eq=False)
class _File:
    origin: str
    folder: Path
    statements: Statements
    names: set[str]  # the one that it declares, and those by which it is imported
    imported: "list[tuple[str, _File | RuleError]]" = field(default_factory=list)  # a rule's name or `*`, and whence

    @property
    def rules(self) -> dict[str, Rule]:
        return self.statements.rules

    def has_short_name(self, name: str) -> bool:
        """Whether `name` is the end of one of its names, as `polite` is of `com.acme.polite`."""
        return any(full_name.endswith(f".{name}") for full_name in self.names)


class _Library:
    """The files of one grammar. Each is read once, so they may import each other."""

    def __init__(self, main_folder: Path, is_in_dictionary: Callable[[str], object]) -> None:
        self._main_folder = main_folder
        self._is_in_dictionary = is_in_dictionary
        self._files: list[_File] = []
        self._by_path: dict[str, _File] = {}
        self._homes: dict[Rule, _File] = {}
        self._linked_count = 0  # of the files whose imports have been read
        self._unreported: list[RuleError] = []  # faulty imports that no reference has needed
        self._hint_count = 0

    def add(self, text: str, origin: str, path: Path | None) -> _File:
        statements = parse(text, origin, self._is_in_dictionary)
        file = _File(origin, path.parent if path else self._main_folder, statements, {statements.name})
        self._files.append(file)
        self._homes.update(dict.fromkeys(file.rules.values(), file))
        if path:
            self._by_path[os.path.realpath(path)] = file
        return file

    def grammar(self, main: _File, top_rule: str | None) -> Grammar:
        self._read_imports()
        if top_rule:
            top_rules = [self._named_top_rule(main, top_rule.strip("<>"))]
        else:
            top_rules = [rule for rule in main.rules.values() if rule.is_public]
        if not top_rules:
            raise GrammarError(f"{main.origin}: no rule is `public`")
        self._resolve_from(top_rules)
        for fault in self._unreported:
            log.warning("%s; the import is ignored", fault)
        return Grammar(main.origin, top_rules)

    def _named_top_rule(self, main: _File, name: str) -> Rule:
        for file in self._files:
            for own_name, rule in file.rules.items():
                if name in (own_name, rule.name, *(f"{grammar}.{own_name}" for grammar in file.names)):
                    return rule
        grammar_name, _, rule_name = name.rpartition(".")
        imported = self._imported_rules(main, rule_name) if grammar_name in main.names else {}
        if len(imported) != 1:
            raise GrammarError(f"{main.origin}: there is no rule <{name}>")
        return next(iter(imported))

    def _read_imports(self) -> None:
        """Reads what the files so far import, and what those import in turn."""
        while self._linked_count < len(self._files):
            file = self._files[self._linked_count]
            self._linked_count += 1
            for reference in file.statements.imports:
                rule_name = reference.name.rpartition(".")[2]
                try:
                    file.imported.append((rule_name, self._load(reference, file)))
                except GrammarError as error:
                    # PocketSphinx goes on after a faulty import, so it matters only to a rule that needs it.
                    fault = RuleError(str(error))
                    file.imported.append((rule_name, fault))
                    self._unreported.append(fault)

    def _load(self, reference: Reference, importer: _File) -> _File:
        """The file of the grammar in a name such as `grammar.rule`."""
        grammar_name = reference.name.rpartition(".")[0]
        if not grammar_name:
            raise RuleError(f"{reference.place}: an import is written <grammar.rule>, not <{reference.name}>")
        path = self._find(grammar_name, importer.folder)
        if path:
            file = self._by_path.get(os.path.realpath(path)) or self.add(read_grammar_text(path), str(path), path)
            file.names.add(grammar_name)
            return file
        for file in self._files:
            if grammar_name in file.names:
                return file
        wanted = grammar_name.replace(".", "/") + SUFFIXES[0]
        raise RuleError(f"{reference.place}: there is no file {wanted} for <{reference.name}>")

    def _find(self, grammar_name: str, importers_folder: Path) -> Path | None:
        listed = [Path(folder) for folder in os.environ.get("JSGF_PATH", "").split(os.pathsep) if folder]
        whole_stem = grammar_name.replace(".", "/")
        short_stem = grammar_name.rpartition(".")[2]
        # PocketSphinx's own places come first: it looks beside the main file, and for the whole name.
        paths = [folder / f"{whole_stem}{SUFFIXES[0]}" for folder in listed or [self._main_folder]]
        for folder in (*listed, importers_folder, self._main_folder):
            paths += [folder / f"{stem}{suffix}" for stem in (whole_stem, short_stem) for suffix in SUFFIXES]
        return next(filter(os.path.isfile, paths), None)

    def _resolve_from(self, top_rules: list[Rule]) -> None:
        """Fills in the targets of these rules, and of all that they reach. A rule that is not used may be faulty."""
        pending = list(top_rules)
        while pending:
            rule = pending.pop()
            for reference in rule.references:
                if reference.name in (NULL, VOID) or reference.name in rule.targets:
                    continue
                try:
                    target = self._resolve(reference, self._homes[rule])
                except GrammarError as fault:
                    rule.targets[reference.name] = fault
                else:
                    rule.targets[reference.name] = target
                    if isinstance(target, Rule) and not target.targets:
                        pending.append(target)

    def _resolve(self, reference: Reference, file: _File) -> Rule | NumberRange:
        if reference.name in file.rules:
            return file.rules[reference.name]
        if RANGE.fullmatch(reference.name) and not any(reference.name in other.rules for other in self._files):
            return parse_range(reference.name, reference.place)
        if "." in reference.name:
            candidates = self._qualified_rules(file, reference)
        else:
            candidates = self._imported_rules(file, reference.name)
        if len(candidates) > 1:
            choices = " or ".join(f"<{max(home.names, key=len)}.{rule.name}>" for rule, home in candidates.items())
            raise GrammarError(f"{reference.place}: <{reference.name}> is ambiguous; write {choices}")
        if not candidates:
            raise self._why_missing(reference, file)
        return next(iter(candidates))

    def _imported_rules(self, file: _File, name: str) -> dict[Rule, _File]:
        """The rules that `file` imports under a simple name. A wildcard brings only public ones."""
        found = {}
        for imported_name, source in file.imported:
            if isinstance(source, _File) and name in source.rules:
                rule = source.rules[name]
                if imported_name == name or (imported_name == "*" and rule.is_public):
                    found[rule] = source
        return found

    def _qualified_rules(self, file: _File, reference: Reference) -> dict[Rule, _File]:
        """The rules that `grammar.rule` may stand for. That grammar is read now if nothing has imported it."""
        grammar_name, _, rule_name = reference.name.rpartition(".")
        imported = [source for _, source in file.imported if isinstance(source, _File)]
        nearest_first = (
            [file] if grammar_name in file.names or file.has_short_name(grammar_name) else [],
            [other for other in imported if grammar_name in other.names],
            [other for other in imported if other.has_short_name(grammar_name)],
            [other for other in self._files if grammar_name in other.names],
            [other for other in self._files if other.has_short_name(grammar_name)],
        )
        for sources in nearest_first:
            found = self._rules_in(sources, rule_name)
            if found:
                return found
        for other in self._files:
            if reference.name in other.rules:  # it was defined with its dots
                return {other.rules[reference.name]: other}
        source = self._load(reference, file)
        self._read_imports()
        return self._rules_in([source], rule_name)

    def _rules_in(self, sources: list[_File], name: str) -> dict[Rule, _File]:
        found = {}
        for source in sources:
            if name in source.rules:
                found[source.rules[name]] = source
            else:
                found.update(self._imported_rules(source, name))
        return found

    def _why_missing(self, reference: Reference, file: _File) -> RuleError:
        cause = f"{reference.place}: there is no rule <{reference.name}>"
        for imported_name, source in file.imported:
            if imported_name not in ("*", reference.name):
                continue
            if isinstance(source, RuleError):
                if source in self._unreported:
                    self._unreported.remove(source)
                return source
            if reference.name in source.rules:
                return RuleError(f"{cause}; the one in {source.origin} is not `public`")
        self._hint_count += 1
        if self._hint_count > MAX_HINTS:
            return RuleError(cause)
        known = {rule.name for rule in self._homes}
        return RuleError(f"{cause}; {did_you_mean(reference.name, known)}")

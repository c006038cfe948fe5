"""The command that lists and prints the bundled networks."""

from typing import Annotated

import typer

from fp_rates.cli import options


def examples(
    name: Annotated[
        options.Text, typer.Argument(metavar="[NAME]", help="An example or a network file.")
    ] = None,
    settings: options.Set = None,
    out: Annotated[
        options.Texts, options.option("--out", "PATH", "A .toml file, a stem or a folder/.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the bundled networks, or print one as TOML to start from."""
    from fp_rates.cli.job import changed_network
    from fp_rates.cli.output import output_paths, report_files, show
    from fp_rates.errors import InputError
    from fp_rates.examples import example_description, example_names, example_path
    from fp_rates.network.file import find_source
    from fp_rates.storage.output import replacing

    if name is None:
        if settings or out:
            raise InputError("--set and --out need the name of an example; `fp-rates examples` lists them.")
        entries = [{"name": one, "description": example_description(one)} for one in example_names()]
        width = max(map(len, example_names()))
        show(entries if as_json else "\n".join(f"{e['name']:<{width}}  {e['description']}" for e in entries))
        return
    network, source = changed_network(name, settings), find_source(name)
    # An example's own text has the remarks that a newcomer needs, but they may not hold after --set.
    verbatim = source == example_path(source.stem) and not settings
    text = source.read_text(encoding="utf-8") if verbatim else network.to_toml()
    paths = output_paths(out or (), source.stem, inputs=[str(source)], usual=[".toml"], known=[".toml"])
    for path in paths:
        with replacing(path) as temporary:
            temporary.write_text(text, encoding="utf-8")
    if as_json:
        show([{"name": source.stem, "network": network.to_dict(), "toml": text}])
    elif not paths:
        show(text.rstrip("\n"))
    if paths:
        report_files(paths, as_json=as_json)

"""The command that opens the explorer."""

from typing import Annotated

from fp_rates.cli import options
from fp_rates.cli.options import Text, Texts, flag, option


def explore(
    network: options.Network,
    param: Annotated[
        Texts, option("--param", "P FROM TO", "The diagram's parameter. A second one adds a map.")
    ] = None,
    model: Annotated[Text, option("--model", "NAME", "The model to begin with. [default: LNexp]")] = None,
    settings: options.Set = None,
    table: options.Table = None,
    tau_mu: options.TauMu = None,
    states: options.States = None,
    port: Annotated[
        Text, option("--port", "N", "The port, on this machine alone. [default: any free]")
    ] = None,
    no_browser: Annotated[bool, flag("--no-browser", "Only print the page's address.")] = False,
) -> None:
    """Open a page on which sliders move the diagram."""
    import threading
    import time
    import webbrowser

    from fp_rates.cli import values
    from fp_rates.cli.job import Job
    from fp_rates.errors import InputError
    from fp_rates.explorer import launch

    # With as_json, a job writes no files unasked.
    job = Job(
        "explore", network, settings, outs=None, as_json=True, table=table, tau_mu=tau_mu, states=states
    )
    (first,) = job.models([model] if model else None)
    given = values.groups(param, "--param") if param else []
    ranges = {name: (low, high) for name, low, high in given}
    if len(ranges) < len(given):
        raise InputError("--param names one parameter twice; choose different ones.")
    number = values.whole_number(port or "0", "--port", 0, 65535)
    with launch.explore(first, ranges or None, port=number) as explorer:
        print(f"The explorer is at {explorer.url} until you press Ctrl-C.", flush=True)
        if not no_browser:  # Opening one may not return until it is closed.
            threading.Thread(target=webbrowser.open, args=(explorer.url,), daemon=True).start()
        while True:
            time.sleep(3600)

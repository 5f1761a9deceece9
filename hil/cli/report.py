"""`hil report`."""

from pathlib import Path

import click

from hil.cli.output import console, print_json

_PATH = click.Path(path_type=Path)


@click.command("report")
@click.argument("run", type=_PATH)
@click.option("--against", type=_PATH, metavar="OTHER", help="Show what moved since this run.")
@click.option("--html", "page", type=_PATH, metavar="FILE", help="Also write the page here.")
@click.option("--junit", type=_PATH, metavar="FILE", help="Also write JUnit XML here.")
@click.option("--force", is_flag=True, help="Let --html and --junit replace a file.")
@click.option("--markdown", is_flag=True, help="Print a summary for a CI job page.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--verbose", "-v", is_flag=True, help="List every measurement.")
def command(
    run: Path,
    against: Path | None,
    page: Path | None,
    junit: Path | None,
    force: bool,
    markdown: bool,
    as_json: bool,
    verbose: bool,
) -> int:
    """Show a stored run, or compare two.

    RUN is a run folder or its record.json. Nothing is judged, so the exit code is 0 whatever the
    run's verdict was.
    """
    from hil.results import compare, store, terminal
    from hil.results.junit import junit as junit_xml
    from hil.results.markdown import summary

    if markdown and as_json:
        raise click.UsageError("give --markdown or --json, not both")
    if against and (markdown or junit):
        raise click.UsageError("--markdown and --junit describe one run; leave out --against")
    if page and page == junit:
        raise click.UsageError("each output needs a file of its own")
    record, folder = store.read_record(run), run if run.is_dir() else run.parent
    comparison = compare.compare(record, store.read_record(against)) if against else None
    for path in filter(None, (page, junit)):
        store.check_free(path, force)
    if page:
        from hil.results import html

        if comparison:
            store.write_export(page, html.comparison_page(comparison), force)
        else:
            store.write_export(page, html.report(record, store.read_figures(folder)), force)
    if junit:
        store.write_export(junit, junit_xml(record), force)

    if comparison and as_json:
        print_json(compare.as_json(comparison))
    elif comparison:
        compare.print_comparison(console(), comparison, verbose)
    elif as_json:
        click.echo(record.model_dump_json(indent=2).encode())
    elif markdown:
        click.echo(summary(record).encode(), nl=False)
    else:
        terminal.print_summary(console(), record, folder, verbose)
    for path in filter(None, (page, junit)):
        terminal.say(console(stderr=True), f"Wrote {path}")
    return 0

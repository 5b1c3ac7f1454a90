"""Define the command line. Each command parses its options, calls the library and prints the result."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import cfo
from cfo.base.errors import CfoError, require
from cfo.base.progress import doing
from cfo.report.terminal import options, show
from cfo.report.terminal.options import HalfLife, Jobs, Json, Scheduler, Seed, WorkspaceOption
from cfo.report.terminal.screen import inert, print_notices
from cfo.store.memory import memory_explained

Dismiss = Annotated[
    bool, Option("--dismiss", help="Never mail the import that stopped the run, and go on.")
]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_FIRST_TIME = " (the first time, this also compiles code)"
_WAITS = {
    "demo": "Running the demo",
    "generate": "Making up the logs",
    "init": "Looking at the files",
    "ingest": "Reading the logs",
    "calibrate": "Fitting the models",
    "simulate": f"Simulating{_FIRST_TIME}",
    "reproduce": f"Running the paper's experiments{_FIRST_TIME}",
    "plan": f"Fitting the model and searching for a playbook{_FIRST_TIME}",
    "decide": f"Learning from the logs and deciding{_FIRST_TIME}",
    "run": f"Reading what is new and deciding{_FIRST_TIME}",
    "holdouts": "Drawing the holdouts and telling the mailer",
    "explain": f"Working out the decision again{_FIRST_TIME}",
    "evaluate": "Comparing the groups",
    "export": "Writing the table",
    "erase": "Erasing",
    "status": "Looking at the workspace",
    "copy": "Copying the workspace",
    "report": "Drawing the report",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cfo {version('cfo-funnel')}")
        raise typer.Exit


@app.callback()
def _about(
    context: typer.Context,
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print it.")
    ] = False,
) -> None:
    """What does your email really earn, and which should each new sign-up get today?

    Start with `cfo demo`. On your own logs: init, ingest, plan, report. To measure campaigns and
    flows: holdouts, then evaluate. To choose the drip: run, then evaluate. The paper's lab: ingest,
    calibrate, simulate; or all of its experiments with reproduce.
    """
    context.with_resource(doing(_WAITS.get(context.invoked_subcommand or "", "Working")))


@app.command()
def demo(workspace: WorkspaceOption = None, json: Json = False) -> None:
    """Measure a synthetic shop's campaigns and flows, improve a drip, and write the report.

    Example: cfo demo
    """
    from cfo.demonstration.screen import ran

    result = cfo.demo(workspace=workspace)
    show(result, True) if json else ran(result)


@app.command()
def generate(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write the logs.")],
    consumers: Annotated[int, Option(help="How many sign up.")] = 100_000,
    world: Annotated[Path | None, Option(help="A transition table [a built-in one].")] = None,
    seed: Seed = 0,
    send_rate: Annotated[float | None, Option(help="Share of days for each type [0.1].")] = None,
    firm: Annotated[bool, Option("--firm", help="A firm that sent at random, instead.")] = False,
    workspace: WorkspaceOption = None,
    json: Json = False,
    shopify: Annotated[
        bool, Option("--shopify", help="Any of the firms, on Shopify and Klaviyo.")
    ] = False,
    drip: Annotated[bool, Option("--drip", help="The demo's shop, with a fixed drip.")] = False,
    programme: Annotated[
        bool, Option("--programme", help="A shop's whole list, with campaigns and flows.")
    ] = False,
) -> None:
    """Write synthetic event logs from a world.

    Example: cfo generate logs --consumers 50000
    """
    show(
        cfo.generate(
            folder,
            consumers,
            world=world,
            seed=seed,
            send_rate=send_rate,
            firm=firm,
            shopify=shopify,
            drip=drip,
            programme=programme,
        ),
        json,
    )


@app.command()
def init(
    folder: Annotated[
        Path | None, Argument(metavar="DIR", help="The folder of logs, where cfo.toml is written.")
    ] = None,
    database: Annotated[
        str | None,
        Option(
            metavar="VARIABLE", help="Read the PostgreSQL database whose URL is in this variable."
        ),
    ] = None,
    table: Annotated[
        list[str] | None, Option(metavar="NAME", help="... only this table of it. Repeats.")
    ] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Write a cfo.toml to start from, from what the logs hold.

    Example: cfo init logs/
    """
    show(cfo.init(folder, database=database, tables=table or ()), json)


@app.command()
def ingest(
    paths: Annotated[
        list[Path] | None,
        Argument(
            metavar="PATH...",
            help="Log files, folders or s3:// prefixes; none if cfo.toml names a database.",
        ),
    ] = None,
    config: Annotated[Path | None, Option(help="Settings [cfo.toml beside the logs].")] = None,
    rebuild: Annotated[bool, Option("--rebuild", help="Read anew; keep only opt-outs.")] = False,
    memory_limit: Annotated[str | None, Option(metavar="SIZE", help="Stay within [4GiB].")] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Add event logs to the workspace, as daily states.

    Example: cfo ingest logs/
    """
    result = cfo.ingest(
        paths or [], config=config, rebuild=rebuild, memory_limit=memory_limit, workspace=workspace
    )
    show(result, json)


@app.command()
def calibrate(
    model: Annotated[str, Option(metavar="1..12|all", help="7 to 12 export a world.")] = "12",
    recipe: Annotated[str, Option(metavar="default|paper", help="How to fit.")] = "default",
    min_support: Annotated[
        int, Option(metavar="N", help="Keep the policy to actions logged on N days in their state.")
    ] = 0,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Fit and score behaviour models, and export a world.

    Example: cfo calibrate --model all
    """
    show(cfo.calibrate(model, recipe=recipe, min_support=min_support, workspace=workspace), json)


@app.command()
def simulate(
    algo: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="ts, mfabl, pmfabl, hybrid, psrl, qlucb, pooled, random, optimal or all. "
            "Repeats [pmfabl].",
        ),
    ] = None,
    world: Annotated[Path | None, Option(help="A table or edge list [the workspace's].")] = None,
    consumers: Annotated[int, Option(help="Sign-ups in each run.")] = 500_000,
    seeds: Annotated[int, Option(help="Runs of each learner.")] = 10,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    arrivals: Annotated[int | None, Option(help="Sign-ups a day; learn once a day.")] = None,
    sees: Annotated[int | None, Option(help="Learners see this model's state: 7, 10, 11.")] = None,
    shift_at: Annotated[int | None, Option(help="The world shifts after this consumer.")] = None,
    shift_until: Annotated[int | None, Option(help="... gradually, until this one.")] = None,
    shift_to: Annotated[Path | None, Option(help="... to this world [permuted actions].")] = None,
    sweep: Annotated[
        list[str] | None, Option(metavar="NAME=A,B", help="Try each value of a setting. Repeats.")
    ] = None,
    snapshot_at: Annotated[
        list[str] | None, Option(metavar="N,N", help="Show beliefs after so many consumers.")
    ] = None,
    snapshot_state: Annotated[
        str | None, Option(metavar="day=2,...", help="... in this state [the first].")
    ] = None,
    alpha0: Annotated[float | None, Option(help="Prior successes of Beta learners [1].")] = None,
    beta0: Annotated[float | None, Option(help="Prior failures of Beta learners [9].")] = None,
    priors: Annotated[Path | None, Option(help="Both, per state and action, as a table.")] = None,
    epsilon: Annotated[float | None, Option(help="Share of random actions [0.01].")] = None,
    half_life: HalfLife = None,
    omega: Annotated[float | None, Option(help="mfabl: exponent of the step size [1].")] = None,
    gamma: Annotated[float | None, Option(help="mfabl: discount [1].")] = None,
    switch_after: Annotated[int | None, Option(help="hybrid: pathwise until [50000].")] = None,
    resolve_every: Annotated[int | None, Option(help="psrl: consumers per plan [1000].")] = None,
    ucb_epsilon: Annotated[float | None, Option(help="qlucb: tolerated loss [0.01].")] = None,
    ucb_gamma: Annotated[float | None, Option(help="qlucb: discount [0.99].")] = None,
    ucb_delta: Annotated[float | None, Option(help="qlucb: chance of failure [0.01].")] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Race learners on a world.

    Example: cfo simulate --algo pmfabl --algo random --consumers 100000
    """
    # Every other option goes to the library under its own name.
    passed = {name: value for name, value in locals().items() if name != "json"}
    passed |= {
        "algo": algo or "pmfabl",
        "sweep": options.parse_sweeps(sweep),
        "snapshot_at": options.parse_counts(snapshot_at, "--snapshot-at"),
        "snapshot_state": options.parse_state(snapshot_state),
    }
    show(cfo.simulate(**passed), json)


@app.command()
def reproduce(
    out: Annotated[Path, Option(help="The HTML file.")] = Path("reproduction.html"),
    world: Annotated[
        Path | None, Option(help="A transition table [the workspace's logs, else a built-in one].")
    ] = None,
    full: Annotated[bool, Option("--full", help="The paper's size, which takes hours.")] = False,
    seeds: Annotated[int | None, Option(help="Runs of each learner [1 to 6].")] = None,
    seed: Seed = 0,
    recipe: Annotated[
        str, Option(metavar="default|paper", help="How to fit the world to your logs.")
    ] = "default",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Run the paper's experiments, and report which of its claims hold. Run it again to resume.

    Example: cfo reproduce
    """
    result = cfo.reproduce(
        out,
        world=world,
        full=full,
        seeds=seeds,
        seed=seed,
        recipe=recipe,
        jobs=jobs,
        scheduler=scheduler,
        workspace=workspace,
    )
    show(result, json)


@app.command()
def export(
    table: Annotated[
        str,
        Argument(
            help="effects, playbook, holdouts, outbox, people, decisions, days, rejects, world, policy, "
            "beliefs, scores, runs, curves, snapshots.",
        ),
    ],
    file: Annotated[Path | None, Argument(help="A .csv or .parquet file, or s3://.")] = None,
    target: Annotated[
        str | None,
        Option("--table", metavar="NAME", help="... or a table in the database of [live]."),
    ] = None,
    world: Annotated[Path | None, Option(help="policy: of this world [the workspace's].")] = None,
    min_support: Annotated[int | None, Option(help="policy: as in calibrate [as then].")] = None,
    algo: Annotated[str | None, Option(help="beliefs: whose, if several ran [pmfabl].")] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Write one of the workspace's tables to a file, or to PostgreSQL.

    Example: cfo export policy policy.csv
    """
    result = cfo.export(
        table,
        file,
        world=world,
        min_support=min_support,
        algo=algo,
        workspace=workspace,
        table=target,
    )
    show(result, json)


@app.command()
def plan(
    segments: Annotated[int, Option(metavar="N", help="The most that the playbook has.")] = 8,
    gain: Annotated[
        float | None, Option(metavar="SHARE", help="Size the test for this gain: 0.2 is a fifth.")
    ] = None,
    seed: Seed = 0,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Say which holdouts to run, and write a playbook to replace the drip.

    Example: cfo plan --segments 4
    """
    show(cfo.plan(segments=segments, gain=gain, seed=seed, workspace=workspace), json)


@app.command()
def decide(
    date: Annotated[str, Option(metavar="YYYY-MM-DD", help="The day of sending.")],
    out: Annotated[
        Path | None, Option(help="The send list: a .csv or .parquet file, or s3://.")
    ] = None,
    table: Annotated[
        str | None, Option(metavar="NAME", help="... or a table in the database of [live].")
    ] = None,
    algo: Annotated[
        str | None,
        Option(
            help="personal, playbook, audit, a schedule's name, pooled, pmfabl, mfabl, ts or optimal "
            "[personal if cfo.toml has a reward, attributes or signals; else pooled]."
        ),
    ] = None,
    seed: Seed = 0,
    force: Annotated[
        bool, Option("--force", help="Decide even if the log is days old, or a brake holds.")
    ] = False,
    dismiss: Dismiss = False,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Write the day's send list.

    Example: cfo decide --date 2025-03-10 --out sends.csv
    """
    require(out or table is not None, "Say where the list goes, with --out FILE or --table NAME.")
    options: dict[str, Any] = {"algo": algo, "seed": seed, "force": force, "dismiss": dismiss}
    show(cfo.decide(date, out, workspace=workspace, table=table, **options), json)


@app.command()
def run(
    paths: Annotated[
        list[str] | None, Argument(metavar="PATH...", help="Log files or folders, as for ingest.")
    ] = None,
    algo: Annotated[str | None, Option(help="As for decide.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show who would get what; send and store nothing.")
    ] = False,
    try_to: Annotated[
        str | None, Option(metavar="ADDRESS", help="Send one email of each type there alone.")
    ] = None,
    now: Annotated[
        str | None, Option(metavar="TIME", help="For a dry run, or a mailer on loopback.")
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Send although a brake or an old log forbids it.")
    ] = False,
    dismiss: Dismiss = False,
    config: Annotated[Path | None, Option(help="Settings [cfo.toml in the logs' folder].")] = None,
    seed: Seed = 0,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Ingest, decide for those whose time has come, and hand their emails to the mailer.

    Example: cfo run logs/ --dry-run
    """
    result = cfo.run(
        paths or [],
        now=now,
        algo=algo,
        workspace=workspace,
        dry_run=dry_run,
        try_to=try_to,
        force=force,
        seed=seed,
        config=config,
        dismiss=dismiss,
    )
    show(result, json)
    raise typer.Exit(int(result.has_failures))


@app.command()
def holdouts(
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show the calls; make none, and store nothing.")
    ] = False,
    now: Annotated[
        str | None, Option(metavar="TIME", help="With no mailer, one on loopback, or a dry run.")
    ] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Draw who is spared each stream of your mail, and keep those lists in your mailer.

    Example: cfo holdouts --dry-run
    """
    result = cfo.holdouts(now=now, dry_run=dry_run, workspace=workspace)
    show(result, json)
    raise typer.Exit(int(result.has_failures))


@app.command()
def status(
    now: Annotated[str | None, Option(metavar="TIME", help="Judge as of this time.")] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Say how the feeds, runs and tests stand. Exits with 1 if anything needs a person.

    Example: cfo status --json
    """
    result = cfo.status(now=now, workspace=workspace)
    show(result, json)
    raise typer.Exit(int(not result.ok))


@app.command()
def copy(
    target: Annotated[str, Argument(help="A folder or s3://BUCKET/PREFIX that has no workspace.")],
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Copy the workspace into a bucket, or out of one.

    Example: cfo copy s3://acme/cfo --workspace cfo-work
    """
    show(cfo.copy(target, workspace=workspace), json)


@app.command()
def forget(
    date: Annotated[str, Option(metavar="YYYY-MM-DD", help="The date of the list.")],
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Discard a date's decisions, if its list was never sent.

    Example: cfo forget --date 2025-03-10
    """
    show(cfo.forget(date, workspace=workspace), json)


@app.command()
def explain(
    consumer: Annotated[str, Argument(help="A consumer's id; put -- before one like -12.")],
    date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="[their latest]")] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Show why a consumer got their action.

    Example: cfo explain ana@example.com
    """
    show(cfo.explain(consumer, date, workspace=workspace), json)


@app.command()
def evaluate(
    test: Annotated[
        str | None, Option(metavar="NAME", help="Judge this test or stream alone.")
    ] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Measure each stream and email, and judge the live test and your own tests.

    Example: cfo evaluate
    """
    show(cfo.evaluate(workspace=workspace, test=test), json)


@app.command()
def erase(
    consumers: Annotated[
        list[str] | None, Argument(metavar="CONSUMER...", help="Ids or addresses.")
    ] = None,
    file: Annotated[Path | None, Option(help="More of them: one a line, or a table.")] = None,
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Remove people from the workspace for good.

    Example: cfo erase ana@example.com
    """
    show(cfo.erase(consumers or [], file=file, workspace=workspace), json)


@app.command()
def report(
    out: Annotated[Path, Option(help="The HTML file.")] = Path("report.html"),
    workspace: WorkspaceOption = None,
    json: Json = False,
) -> None:
    """Write a report that opens offline.

    Example: cfo report --out report.html
    """
    show(cfo.write_report(out, workspace=workspace), json)


def main() -> None:
    gc.set_threshold(100_000)  # Collecting often would take a tenth of importing and compiling.
    print_notices()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # cron's locale may be plain ASCII
    try:
        with memory_explained():
            app(prog_name="cfo")
    except CfoError as error:
        print(f"Error: {inert(str(error))}", file=sys.stderr)
        sys.exit(2)
    except SystemExit as leaving:
        if leaving.code == 130:  # Ctrl-C: do not wait for a thread that is still compiling.
            print("Stopped.", file=sys.stderr, flush=True)
            os._exit(130)
        gc.freeze()  # Collecting what the libraries have built would delay the exit by half a second.
        raise

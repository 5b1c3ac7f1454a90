"""`cfo reproduce`: its experiments are the paper's, its claims are read rightly, and it resumes."""

import importlib
from dataclasses import replace
from types import SimpleNamespace

import pytest
from distributed import Client, LocalCluster, get_task_stream

import cfo
from cfo import cli
from cfo.base.formatting import plain
from cfo.mdp.table import world_table
from cfo.sim.replication import published, running, studies
from cfo.sim.replication.claims import CLAIMS, Figures, check_claims
from tests.helpers import edge_world, two_step_world
from tests.report.test_report import CHROMIUM, QUIET

pytestmark = pytest.mark.xdist_group("learners")
WORLD = two_step_world()


@pytest.fixture
def small(monkeypatch):
    """Every study at a 500th of its size, and the twelve models with three rounds each."""

    def shrunk(study):
        return replace(
            study,
            consumers=study.consumers // 500,
            shift=study.shift and tuple(at // 500 for at in study.shift),
            snapshot_at=tuple(at // 500 for at in study.snapshot_at),
        )

    monkeypatch.setattr(studies, "STUDIES", [shrunk(each) for each in studies.STUDIES])
    api = importlib.import_module("cfo.api.reproduce")
    monkeypatch.setattr(api, "SYNTHETIC_CONSUMERS", 2000)
    monkeypatch.setattr("cfo.calibration.paper.MOST_ROUNDS", 3)


def without_times(result):
    rows = [replace(row, seconds=0) for study in result.studies for row in study.results]
    return plain([rows, result.models, [study.curves for study in result.studies]])


def test_every_published_figure_is_of_an_experiment_that_is_run():
    run = {study.name: {entry.label for entry in study.entries()} for study in studies.STUDIES}
    for name, figures in (published.RATIOS | published.PHASES).items():
        assert set(figures) <= run[name]
    assert [len(run[name]) for name in ("priors", "epsilon", "coarse_states")] == [48, 22, 15]
    shifts = {study.shift for study in studies.STUDIES if study.shift}
    assert shifts == {(500_000, 500_000), (400_000, 600_000), (250_000, 750_000), (1, 1_000_000)}
    assert {study.seeds for study in studies.studies_with(100) if not study.snapshot_at} == {100}


def the_papers_figures():
    """What the paper only draws is put level with PSRL, which its text says of QL-UCB."""

    def result(study, entry):
        phases = published.PHASES.get(study.name, {}).get(entry.label, (0.14, 0.14))
        return SimpleNamespace(
            label=entry.label,
            algo=entry.learner.name,
            pr=published.RATIOS.get(study.name, {}).get(entry.label, 0.14),
            phases=[SimpleNamespace(pr=ratio) for ratio in phases],
            seconds=published.SECONDS[entry.learner.name],
        )

    results = [
        SimpleNamespace(
            name=study.name,
            results=[result(study, entry) for entry in study.entries()],
            curves={label: {} for label in studies.FIVE_LEARNERS}
            | {"mfabl": {10_000: 0.2}, "pmfabl": {10_000: 0.2 * 1.63}},
            beliefs=[SimpleNamespace(consumers=25_000, p_best=0.99)],
        )
        for study in studies.STUDIES
    ]
    models = [
        SimpleNamespace(
            model=model, auc=auc, auc_holdout=None, auc_by_class={"open": 0.97, "convert": 0.93}
        )
        for model, (auc, _) in published.MODEL_SCORES.items()
    ]
    return Figures(models, results, random_ratio=0.14)


def test_the_papers_own_figures_give_each_published_value_and_meet_its_condition():
    checked = {each.name: each for each in check_claims(the_papers_figures())}
    assert len(checked) == len(CLAIMS)
    for claim in checked.values():
        if claim.published is not None:
            assert claim.value == pytest.approx(claim.published, rel=0.01, abs=0.006), claim.name
            assert claim.holds, claim.name
    assert (checked["holdout"].value, checked["holdout"].holds) == (None, None)


def test_a_claim_fails_when_its_figures_turn():
    figures = the_papers_figures()
    figures.result("mfabl").pr = 0.25  # below the 0.27 of TS
    figures.result("qlucb").pr = 0.20  # above the 0.14 of random sending
    failed = {each.name for each in check_claims(figures) if each.holds is False}
    assert failed == {"wins_mfabl", "qlucb_random", "coarse_psrl_mfabl", "coarse_mfabl"}


def test_a_stopped_run_resumes_and_gives_what_simulate_gives(small, monkeypatch, capsys):
    whole = cfo.reproduce(world=WORLD, workspace="whole")
    alone = cfo.simulate("pmfabl", world=WORLD, consumers=1000, seeds=6).results[0]
    assert whole.studies[0].results[2].pr == alone.pr
    assert whole.optimal_conversion == pytest.approx(0.475)

    raced, run_race = [], running.run_race

    def stop_within_the_priors(experiment, entries, *rest):
        if entries[0].label.startswith("mfabl beta0") and not experiment.shift and not resumed:
            raise KeyboardInterrupt
        raced.extend(entries)
        return run_race(experiment, entries, *rest)

    monkeypatch.setattr(running, "run_race", stop_within_the_priors)
    resumed = False
    with pytest.raises(KeyboardInterrupt):
        cfo.reproduce(world=WORLD, jobs=1)
    resumed = True
    assert without_times(cfo.reproduce(world=WORLD)) == without_times(whole)
    assert len(raced) == sum(len(study.results) for study in whole.studies)  # None ran twice.

    raced.clear()
    world_table(WORLD).write_parquet("world.parquet")
    assert not cli.app(["reproduce", "--world", "world.parquet"], standalone_mode=False)
    assert raced == []
    assert f"Of the paper's {len(CLAIMS)} claims" in capsys.readouterr().out

    def raced_at_all(experiment, entries, *rest):
        raise InterruptedError

    monkeypatch.setattr(running, "run_race", raced_at_all)
    for change in ({"seed": 1}, {"seeds": 2}, {"world": two_step_world(unsubscribe=0.1)}):
        with pytest.raises(InterruptedError):
            cfo.reproduce(**{"world": WORLD} | change)
    monkeypatch.setattr("cfo.store.reproduction.code_digest", lambda: "another version")
    with pytest.raises(InterruptedError):
        cfo.reproduce(world=WORLD)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_cluster_gives_the_local_results(small):
    local = cfo.reproduce(world=WORLD, seeds=2, workspace="local")
    with (
        LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
        get_task_stream(client) as tasks,
    ):
        remote = cfo.reproduce(world=WORLD, seeds=2, scheduler=client, workspace="remote")
    assert without_times(remote) == without_times(local)
    assert len(tasks.data) >= sum(len(study.results) for study in local.studies)


def test_on_logs_it_leaves_their_world_alone_and_its_report_fits_a_phone(small):
    from playwright.sync_api import sync_playwright

    cfo.generate("logs", 20_000, world=WORLD, send_rate=0.3)
    cfo.ingest("logs")
    cfo.calibrate(7)
    stored = cfo.table("world")
    result = cfo.reproduce(seeds=2)
    assert cfo.table("world").equals(stored)
    assert result.optimal_conversion == pytest.approx(0.475, abs=0.03)
    assert [(each.model, each.recipe) for each in result.models] == [
        (model, "paper") for model in range(1, 13)
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(viewport={"width": 375, "height": 700})
        complaints = []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.goto(result.file.resolve().as_uri())
        page.wait_for_function("document.querySelectorAll('figure svg').length == 12")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        assert page.locator("#claims tr").count() == 1 + len(CLAIMS)
        assert complaints == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"full": True, "seeds": 3}, "--full means 100 seeds"),
        ({"seeds": 0}, "--seeds must be 1 or more"),
        ({"out": "report.pdf"}, "must end in .html"),
        ({"recipe": "paper"}, "this run has none"),
        ({"world": edge_world("s go converted 1")}, "is an edge list"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message):
    with pytest.raises(cfo.CfoError, match=message):
        cfo.reproduce(**options)

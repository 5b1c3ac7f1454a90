import ast
import os
import signal
import sys
import threading
import time
from pathlib import Path

import polars as pl
import pytest
from distributed import Client, LocalCluster
from gymnasium.utils.env_checker import check_env

import cfo
from tests.helpers import looping_world, two_step_world

pytestmark = pytest.mark.xdist_group("learners")


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed():
    options = {
        "world": two_step_world(),
        "consumers": 300_000,
        "seeds": 6,
        "sweep": {"beta0": [4, 9]},
    }
    local = cfo.simulate("pmfabl", **options)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        pids, killed = client.run(os.getpid), []

        def kill_one_that_holds_results():
            for _ in range(6000):
                tasks = list(cluster.scheduler.tasks.values())
                holders = [
                    w for t in tasks if str(t.key).startswith("_run") for w in list(t.who_has or ())
                ]
                if holders:
                    os.kill(pids[holders[0].address], signal.SIGKILL)
                    return killed.append(any(t.state != "memory" for t in tasks))
                time.sleep(0.01)
            return None

        killer = threading.Thread(target=kill_one_that_holds_results)
        killer.start()
        remote = cfo.simulate("pmfabl", scheduler=cluster.scheduler_address, **options)
        killer.join()
        by_client = cfo.simulate("pmfabl", scheduler=client, **options | {"seeds": 1})
    assert killed == [True]
    assert remote.runs.drop("seconds").equals(local.runs.drop("seconds"))
    assert by_client.runs["pr"].equals(local.runs.filter(seed=0)["pr"])


@pytest.mark.parametrize(
    ("world", "actions", "rate"),
    [(two_step_world(), {"pitch"}, 0.24), (looping_world(), {"nurture", "close"}, 0.51)],
)
def test_a_world_as_a_gymnasium_environment(world, actions, rate):
    env, converted = cfo.gym_env(world), 0
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    for _ in range(1500):
        (_, info), ended = env.reset(), False
        while not ended:
            action = next(
                a
                for a, name in enumerate(env.actions)
                if info["action_mask"][a] and name in actions
            )
            _, reward, ended, _, info = env.step(action)
        converted += reward
    assert converted / 1500 == pytest.approx(rate, abs=0.04)


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cfo.CfoError, match=r'pip install "cfo-funnel\[gym\]"'):
        cfo.gym_env(two_step_world())
    with pytest.raises(cfo.CfoError, match=r'pip install "cfo-funnel\[dask\]"'):
        cfo.simulate(world=two_step_world(), scheduler="tcp://127.0.0.1:8786")


def test_a_frame_of_events_is_ingested_once():
    events = pl.DataFrame(
        {
            "consumer_id": [7, 7],
            "timestamp": ["2025-01-01", "2025-01-02"],
            "event": ["signup", "convert"],
        }
    )
    cfo.ingest(events)
    assert cfo.ingest([events.lazy(), events]).rows_read == 2
    with pytest.raises(cfo.CfoError, match="paths and Polars frames"):
        cfo.ingest(events.to_arrow())
    assert cfo.table("days").select("consumer_id", "outcome").rows() == [
        ("7", "ignore"),
        ("7", "convert"),
    ]


def test_type_checkers_see_the_same_names_as_python():
    tree = ast.parse(Path(cfo.__file__).read_text())
    typed = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert typed == {name for name in cfo.__all__ if getattr(cfo, name) is not None}

"""The tables of `benchmarks.truth`, from its rows."""

import polars as pl

from benchmarks.common import row

_KINDS = dict.fromkeys(("drip", "daily", "spaced"), "schedules")
_ABOUT = ("seed", "firm", "timing", "law", "reward", "horizon", "signups")
_FIGURES = ("truth", "value", "low", "high")
_TRUTH, _VALUE, _LOW, _HIGH = map(pl.col, _FIGURES)
_COVERS = _TRUTH.is_between(_LOW - 1e-9, _HIGH + 1e-9)


def _estimates(rows: list[dict]) -> pl.DataFrame:
    """A row for each estimate. `scale` is the firm's true reward with no email."""
    found = []
    for firm in rows:
        named = [(_KINDS.get(name, name), name, each) for name, each in firm["values"].items()]
        named += [
            ("gain" if kind == "playbook" else "schedules' gain", name, each["gain"])
            for kind, name, each in named
            if kind in ("playbook", "schedules")
        ]
        named += [("improvement", "playbook", firm.get("improvement", {}))]
        named += [("emails", name, each) for name, each in firm["emails"].items()]
        found += [
            {key: firm[key] for key in _ABOUT}
            | {"kind": kind, "name": name, "scale": abs(firm["truths"]["none"])}
            | {key: each.get(key) for key in _FIGURES}
            for kind, name, each in named
        ]
    return pl.DataFrame(found, schema_overrides=dict.fromkeys(_FIGURES, pl.Float64))


def _print(title: str, table: pl.DataFrame) -> None:
    print(f"\n{title}\n")
    for cells in (table.columns, ["---"] * table.width, *table.rows()):
        row(*cells)


def _share(count: int, total: int) -> str:
    return f"{count} of {total}"


def _coverage(estimates: pl.DataFrame) -> None:
    _print(
        "95% intervals. Width and bias are shares of the true reward with no email.",
        estimates.group_by("kind", maintain_order=True).agg(
            given=_VALUE.count(),
            no_forecast=_VALUE.null_count(),
            coverage=_COVERS.mean(),
            median_width=((_HIGH - _LOW) / pl.col("scale")).median(),
            mean_bias=((_VALUE - _TRUTH) / pl.col("scale")).mean(),
        ),
    )
    groups = {
        "plan": pl.col("kind").is_in(["logged", "none", "schedules", "playbook"]),
        "emails": pl.col("kind") == "emails",
    }
    for by in ("firm", "timing", "law", "reward", "horizon"):
        columns = {"firms": pl.col("seed").n_unique()}
        for name, chosen in groups.items():
            columns[name] = _COVERS.filter(chosen).mean()
            columns[f"{name}: no forecast"] = _VALUE.filter(chosen).null_count()
        _print(f"Coverage by {by}", estimates.group_by(by).agg(**columns).sort(by))


def _playbooks(rows: list[dict], estimates: pl.DataFrame) -> None:
    print("\nPlaybooks\n")
    gains = estimates.filter(_VALUE.is_not_null(), kind="gain")
    forecast, true = ((gains[name] / gains["scale"]).sum() for name in ("value", "truth"))
    row("mean forecast gain over mean true gain", forecast / true if true else "no gain")
    idle = [firm for firm in rows if firm["law"] == "nothing"]
    dripping = [firm for firm in rows if "no drip" not in firm["firm"]]
    ordinary = [firm for firm in rows if firm["firm"] == "ordinary"]

    def count(what: str, among: list[dict], is_so) -> None:
        seeds = [firm["seed"] for firm in among if is_so(firm)]
        row(what, _share(len(seeds), len(among)), f"seeds {seeds[:12]}")

    def is_worse(firm: dict) -> bool:
        drip = firm["truths"]["drip"]
        return firm["truths"]["playbook"] < drip - 0.02 * abs(drip)

    def warns_of_horizon(firm: dict) -> bool:
        return any("after the horizon" in text for text in firm["warnings"])

    count("a rule of advice is broken", rows, lambda firm: firm["broken"])
    count("truly worse than the drip by over 2%", dripping, is_worse)
    no_drip = [firm for firm in idle if firm not in dripping]
    count("with no drip and no effect, those that send", no_drip, lambda firm: firm["sends"])
    count("ordinary firms sent to an audit", ordinary, lambda firm: firm["test"] == "audit")
    for bills_late in (True, False):
        among = [firm for firm in rows if firm["bills_late"] == bills_late]
        count(f"warned of the horizon, where billing late is {bills_late}", among, warns_of_horizon)
    ratios = {
        firm["seed"]: round(found["best_held_out"] / found["logged"], 3)
        for firm in idle
        if (found := firm.get("calibrated")) and found["best_held_out"] is not None
    }
    if ratios:
        mean = sum(ratios.values()) / len(ratios)
        row("where email does nothing, best_held_out over logged", mean, f"by seed {ratios}")


def summarise(rows: list[dict]) -> None:
    rows = list({firm["seed"]: firm for firm in rows}.values())  # the latest of each
    print(f"{len(rows)} firms, {sum(firm['seconds'] for firm in rows):.0f} seconds")
    for firm in rows:
        if "error" in firm:
            print(f"Seed {firm['seed']} failed: {firm['error']}")
    if not (planned := [firm for firm in rows if "sends" in firm]):
        return
    estimates = _estimates(planned)
    _coverage(estimates)
    _playbooks(planned, estimates)
    miss = ((_VALUE - _TRUTH).abs() / ((_HIGH - _LOW) / 2 + 1e-9)).alias("miss")
    worst = estimates.drop_nulls("value").with_columns(miss).sort("miss", descending=True)
    _print(
        "The worst estimate of the worst firms. The miss is in half-widths.",
        worst.unique("seed", keep="first", maintain_order=True).drop("scale").head(10),
    )

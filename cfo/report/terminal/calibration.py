"""Print the results of `cfo calibrate`: the models' scores, and what the best policy may convert."""

from typing import TYPE_CHECKING

from cfo.base.formatting import number, percent
from cfo.report.terminal.screen import say, table
from cfo.report.wording.lab import true_rate

if TYPE_CHECKING:
    from cfo.store.results import CalibrationResult, ModelScores


def _scores(models: list["ModelScores"]) -> None:
    say(
        f"Out of sample: mean ± standard deviation over 5 folds of consumers ({models[0].recipe} recipe)"
    )
    table(
        ["Model", "Features", "AUC", "Log-loss"],
        [
            (m.model, m.features, number(m.auc, 3, m.auc_sd), number(m.log_loss, 4, m.log_loss_sd))
            for m in models
        ],
        (1,),
    )
    say(f"With no features the log-loss is {number(models[0].log_loss_no_features, 4)}.")
    say('\nAUC by outcome, and on days with an email (where "no email, so no open" cannot help)')
    table(
        ["Model", *models[0].auc_by_class, "email days"],
        [(m.model, *map(number, [*m.auc_by_class.values(), m.auc_email_days])) for m in models],
        (),
    )
    say("\nChecks on overfitting")
    headers = ["Model", "Rounds", "In-sample AUC", "log-loss", "Holdout AUC", "log-loss"]
    if models[0].log_loss_holdout is None:  # Only the paper's recipe has a holdout.
        headers = headers[:-2]
    rows = [
        (
            m.model,
            m.rounds,
            number(m.auc_in_sample),
            number(m.log_loss_in_sample, 4),
            number(m.auc_holdout),
            number(m.log_loss_holdout, 4),
        )
        for m in models
    ]
    table(headers, [row[: len(headers)] for row in rows], left=())


def calibrated(result: "CalibrationResult") -> None:
    _scores(result.models)
    rates, support = result.conversion, result.support
    if support is None:
        say(f"\nLogged conversion within the horizon: {percent(rates.logged)}")
        say("Models 1 to 6 do not see the email, so they are scored only and export no world.")
        return
    say(f"\nExported the world of model {result.world_model} (states: {result.states:,}).")
    if not rates.logged:
        say("Nobody converts in it, as nobody does in the logs.")
        return
    if text := true_rate(rates):
        say(text, style="bold")
    best = "the best policy"
    if support.min_support:
        best += f" among actions logged on {support.min_support:,} days or more"
    say("\nConversion within the horizon")
    table(
        ["", "", ""],
        [
            ("logged", percent(rates.logged), "what the logs show"),
            ("modelled", percent(rates.modelled), "what the world gives for the same sending"),
            ("best", percent(rates.best), f"{best}, by its own world"),
            (
                "best_held_out",
                percent(rates.best_held_out),
                "chosen on some consumers, judged on the others",
            ),
        ],
        left=(0, 2),
    )
    if rates.best is not None:
        say("Chance can put the last two both too high or both too low, so go by the interval.")
    say(
        f"Of the best policy's decisions, {support.seldom_logged:.0%} are in states and actions logged "
        f"on fewer than {support.seldom_below} days, and {support.never_logged:.0%} in ones never logged."
    )
    say(result.caveat)

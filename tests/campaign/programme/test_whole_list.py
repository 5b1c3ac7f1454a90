"""These tests go from a shop's raw exports to verdicts and advice, with a fake Klaviyo that keeps lists."""

import json
import re
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from openapi_core import Config, OpenAPI
from openapi_core.exceptions import OpenAPIError
from openapi_core.testing import MockRequest

import cfo
from cfo import cli
from cfo.demonstration.firm_logs import export_days
from cfo.demonstration.firms.whole_list import STREAMS, WholeList
from tests.helpers import SHARED, needs_shared
from tests.mailers.fake_lists import KeepingKlaviyo

PAST, TESTED = 35, 28  # days
# Each holdout has its share, and the synthetic shop's streams that it withholds.
HELD = {
    "everything": (0.2, list(STREAMS)),
    "digest": (0.5, ["digest"]),
    "cart": (0.5, ["cart_reminder", "cart_coupon"]),
}


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """Plan the holdouts of a synthetic shop, and run three of them to their end."""
    folder = tmp_path_factory.mktemp("shop")
    shop = WholeList(3000, PAST + TESTED, 0)
    shop.rate *= 6  # These two let a small list reach a verdict.
    shop.reminder_works = 1
    logs = folder / "logs"
    at = {"workspace": folder / "work"}
    addresses = shop.ids + "@example.com"
    export_days(shop, PAST, logs, shopify=True)
    settings = cfo.init(logs).text
    cfo.ingest(logs, **at)
    plan = cfo.plan(**at)
    truth = {
        name: shop.worth(withheld, TESTED).mean(axis=0) for name, (_, withheld) in HELD.items()
    }
    for name, (share, _) in HELD.items():
        settings = re.sub(
            rf"(\[streams.{name}\].*\n)", rf"\1holdout = {share}\nuntil = 2025-05-04\n", settings
        )
    with KeepingKlaviyo(addresses) as fake:
        (logs / "cfo.toml").write_text(settings + fake.settings)
        for _ in range(2):
            assert cfo.holdouts(now=f"{shop.date}T00:00", **at).warnings == []
            for name, (_, withheld) in HELD.items():
                for stream in withheld:
                    shop.spared[stream] |= addresses.is_in(list(fake.held(name))).to_numpy()
            export_days(shop, TESTED // 2, logs, shopify=True)
            assert cfo.ingest(logs, **at).warnings == []
        cfo.holdouts(now=f"{shop.date}T00:00", **at)
    return at, plan, truth, fake


@pytest.mark.xdist_group("programme")
def test_raw_exports_lead_to_the_true_verdicts_and_to_advice(story, capsys):
    at, plan, truth, fake = story
    assert plan.holdouts[0].stream == "everything" and plan.holdouts[0].share <= 0.1
    assert "come_back" in [each.stream for each in plan.too_small]
    streams = {each.name: each for each in cfo.evaluate(**at).streams}
    for name, (revenue, unsubscribed, _) in truth.items():
        rise = {each.name: each.effect for each in streams[name].metrics}["unsubscribed"]
        # The intervals are taken half as wide again, so that all six hold.
        for effect, true in ((streams[name].reward, revenue), (rise, unsubscribed)):
            assert abs(effect.value - true) < 1.5 * (effect.high - effect.value)
        assert fake.held(name) == set() and streams[name].warnings == []
    verdicts = [streams[name].verdict for name in ("everything", "cart", "digest", "deals")]
    assert verdicts == ["pays", "pays", "no clear effect", None]
    assert streams["everything"].monthly_attributed > streams["everything"].monthly.high

    for command in (["plan"], ["evaluate"], ["evaluate", "--test", "cart"], ["report"]):
        cli.app([*command, "--workspace", str(at["workspace"])], standalone_mode=False)
    shown, page = capsys.readouterr().out, Path("report.html").read_text()
    assert "It is not what the mail caused" in shown and "too small to test" in shown
    assert page.index("What each stream is credited with") < page.index("What should we stop?")
    assert "sending earn" not in page and "@example.com" not in page


@needs_shared
@pytest.mark.xdist_group("programme")
def test_every_kind_of_request_meets_klaviyos_specification(story):
    specification = json.loads((SHARED / "providers/specs/klaviyo-lists.json").read_text())
    api = OpenAPI.from_dict(specification, config=Config(spec_validator_cls=None))

    def validate(request):
        url, headers = urlsplit(request.path), request.headers | {"Authorization": "key"}
        place = specification["servers"][0]["url"], request.method.lower(), url.path
        given = {"args": dict(parse_qsl(url.query)), "data": request.body or None}
        api.validate_request(
            MockRequest(*place, headers=headers, content_type=headers["content-type"], **given)
        )

    kinds = {(e.method, re.sub(r"/L\d+", "", urlsplit(e.path).path)): e for e in story[3].requests}
    assert len(kinds) == 6
    for request in kinds.values():
        validate(request)
    lookup, change = (
        kinds["GET", "/api/profiles"],
        kinds["POST", "/api/lists/relationships/profiles"],
    )
    for faulty in (
        lookup._replace(path=lookup.path.replace("=100", "=101")),
        change._replace(body=change.body.replace(b'"profile"', b'"person"')),
    ):
        with pytest.raises(OpenAPIError):
            validate(faulty)

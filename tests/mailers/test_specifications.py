"""Check the requests to Klaviyo and SendGrid against the providers' own OpenAPI files."""

import json

import pytest
from openapi_core import Config, OpenAPI
from openapi_core.exceptions import OpenAPIError
from openapi_core.testing import MockRequest

from tests.helpers import SHARED, needs_shared
from tests.mailers.fakes import FakeKlaviyo, FakeSendGrid
from tests.mailers.handing import emails, hand_over


@needs_shared
@pytest.mark.parametrize(
    ("kind", "count", "more"),
    [(FakeKlaviyo, 1, {}), (FakeKlaviyo, 1002, {}), (FakeSendGrid, 3, {"unsubscribe_group": 7})],
)
def test_requests_meet_the_specification(kind, count, more):
    specification = json.loads((SHARED / f"providers/specs/{kind.name}.json").read_text())
    api = OpenAPI.from_dict(specification, config=Config(spec_validator_cls=None))
    with kind() as fake:
        hand_over(fake, emails(count), templates={"welcome": "d-123"}, **more)
    request = fake.requests[-1]

    def validate(body):
        headers = request.headers | {"Authorization": request.headers["authorization"]}
        place = specification["servers"][0]["url"], "post", request.path
        kind = headers["content-type"]
        api.validate_request(MockRequest(*place, headers=headers, data=body, content_type=kind))

    validate(request.body)
    with pytest.raises(OpenAPIError):
        validate(request.body.replace(b'"metric"', b'"m"').replace(b'"to"', b'"t"'))

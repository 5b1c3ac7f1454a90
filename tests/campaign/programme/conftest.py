from tests.campaign.delivery.conftest import short_pauses  # noqa: F401

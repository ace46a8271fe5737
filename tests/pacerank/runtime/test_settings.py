import pytest

from app.settings import AppSettings
from pacerank import InputError
from pricing_job.settings import JobSettings


def test_a_flag_wins_over_a_variable_and_a_variable_over_the_default(monkeypatch):
    monkeypatch.setenv("PACERANK_SAMPLE_SIZE", "12,000")
    monkeypatch.setenv("PACERANK_PRICE_EVERY", "1m")
    monkeypatch.setenv("PACERANK_NAMESPACE", "")
    settings = JobSettings.read({"price_every": "250ms", "from_archive": "true", "other": 1})
    assert (settings.price_every, settings.sample_size) == (0.25, 12_000)
    assert (settings.namespace, settings.from_archive) == ("pacerank", True)
    assert JobSettings().sample_size == JobSettings.read(environment=False).sample_size == 4_000


def test_a_child_process_gets_the_same_settings(monkeypatch):
    settings = AppSettings(admin_token=" secret\n", flush_every="50ms", max_items="1_000")
    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    assert AppSettings.read() == settings and settings.admin_token == "secret"
    assert "secret" not in repr(settings)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("sample_size", "many", '"many" should be a valid integer'),
        ("sample_size", "5", '"5" should be greater than or equal to 100'),
        ("store_timeout", "soon", '"soon" is not a duration'),
        ("from_archive", "perhaps", '"perhaps" should be a valid boolean'),
    ],
)
def test_a_bad_value_names_its_flag_or_variable(monkeypatch, name, value, message):
    with pytest.raises(InputError, match=f"^--{name.replace('_', '-')}: {message}"):
        JobSettings.read({name: value})
    monkeypatch.setenv(f"PACERANK_{name.upper()}", value)
    with pytest.raises(InputError, match=f"^PACERANK_{name.upper()}: {message}"):
        JobSettings.read()

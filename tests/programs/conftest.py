import jax
import pytest

from entropy_jax.programs import compiler


@pytest.fixture
def compilations(monkeypatch):
    """Forget what is compiled, and list every program that XLA compiles from now on."""
    monkeypatch.setattr(compiler, "_programs", {})
    seen = []

    def record(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(record)
    yield seen
    jax.monitoring.unregister_event_duration_listener(record)

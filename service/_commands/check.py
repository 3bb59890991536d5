import shlex

from .._running import doubts, pipeline
from . import Config


def command(config: Config) -> None:
    """Find the mistakes in a pipeline's configuration, without starting anything."""
    plans = pipeline.load(config)
    for plan in plans:
        words = ["--set=token=..." if word.startswith("--set=token=") else word for word in plan.command()]
        print(f"[{plan.label}] samplewise {shlex.join(words)}")
    for label, endpoint in pipeline.unfed_inputs(plans):
        print(f"Note: [{label}] reads {endpoint}, where no part of this file publishes.")
    warnings = [*pipeline.ignored_settings(plans), *doubts.between_parts(plans)]
    for text in warnings:
        print(f"Warning: {text}")
    print(f"{config} can run, but see the warnings." if warnings else f"{config} has no mistakes.")

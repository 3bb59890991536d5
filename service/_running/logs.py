"""Logs go to standard error: readable on a terminal, one JSON object a line elsewhere."""

import json
import logging
import os
import sys
from collections.abc import Mapping
from typing import Any

import structlog

from ...protocols._wire import to_json


def configure() -> None:
    readable = os.environ.get("SAMPLEWISE_LOG_FORMAT", "text" if sys.stderr.isatty() else "json") == "text"
    level = logging.getLevelNamesMapping().get(
        os.environ.get("SAMPLEWISE_LOG_LEVEL", "").upper(), logging.INFO
    )
    render = (
        [
            structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback
            )
        ]
        if readable
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer(ensure_ascii=False)]
    )
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%H:%M:%S" if readable else "iso", utc=not readable),
            *render,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )


def fatal(text: str) -> None:
    """Say why a command stops."""
    print(f"Error: {text}", file=sys.stderr)


def log_notice(fields: Mapping[str, Any], **context: Any) -> None:
    """Log a `notices` output of an estimator."""
    log = structlog.get_logger()
    details = {key: value for key, value in fields.items() if key not in ("level", "text", "event")}
    write = log.warning if fields.get("level") == "warning" else log.info
    write(str(fields.get("text", "")), **{**json.loads(to_json(details)), **context})

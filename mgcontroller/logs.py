"""The log, on standard error, as text or as one JSON object a line."""

import json
import logging
import time


class JsonFormatter(logging.Formatter):
    """Adds whatever a call passed as `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        written = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        entry = {"time": written, "level": record.levelname.lower()}
        entry |= {"message": record.getMessage()} | getattr(record, "fields", {})
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def set_up_logging(log_format: str, debug: bool) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
    handler.setFormatter(JsonFormatter() if log_format == "json" else text)
    logging.basicConfig(handlers=[handler])
    logging.getLogger("mgcontroller").setLevel(logging.DEBUG if debug else logging.INFO)
    # Its warnings quote URLs, which may be secret.
    logging.getLogger("urllib3").setLevel(logging.ERROR)

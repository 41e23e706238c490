"""The console's HTTP and WebSocket handlers, and the rules that every answer keeps."""

import contextlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import msgspec
from tornado.web import Application, HTTPError, RequestHandler, StaticFileHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

import sps_analysis.report
from sps_analysis.report.page import templates
from sps_console.plans import NotFoundError, Plans
from sps_console.views.attention import overall
from sps_console.views.chart import draft_chart
from sps_console.views.history import History
from sps_console.views.now import Now
from sps_console.views.review import Review
from sps_console.views.sky import Sky
from sps_console.views.timeline import Timeline
from sps_console.views.view import View
from sps_console.watch import Watch
from sps_console.words import Commands, shown

MOST_PAGES, MOST_REQUESTS = 100, 200
_MOST_LETTERS, _MOST_PARTS = 200, 12
_PATHS = {"/": Now, "/timeline": Timeline, "/review": Review, "/sky": Sky, "/history": History}
_HEADERS = {
    # Bokeh writes its styles into the page. No script may be inline or come from elsewhere.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Server": "sps",
}


@dataclass
class Site:
    """What the handlers share. `hosts` are the names that the console answers to."""

    watch: Watch
    commands: Commands
    hosts: Collection[str]
    views: dict[str, View] = field(init=False)
    templates: jinja2.Environment = field(init=False)
    pages: set["Live"] = field(default_factory=set)
    requests: int = 0

    def __post_init__(self) -> None:
        plans = Plans(self.watch)
        self.views = {path: kind(self.watch, plans, self.commands) for path, kind in _PATHS.items()}
        self.templates = templates("sps_console")
        self.templates.policies |= {"json.dumps_function": _json, "json.dumps_kwargs": {}}
        self.watch.listeners.add(self.tell_pages)

    def news(self, with_steps: bool) -> str:
        """What an open page needs to tell whether it is out of date, and the plans being made."""
        watch = self.watch
        drafts = [draft_chart(one, with_steps) for one in watch.drafts.values()]
        return _json({"revision": watch.revision, "results": watch.late_results, "drafts": drafts})

    def tell_pages(self, even_if_known: bool = False) -> None:
        news = cache(self.news)
        for page in list(self.pages):
            if even_if_known or news(page.wants_steps) != page.told:
                page.tell(news(page.wants_steps))


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()  # it writes NaN as null


class Guarded(RequestHandler):
    """A handler that sets the console's headers, and answers only to its host names."""

    @property
    def site(self) -> Site:
        site: Site = self.settings["site"]
        return site

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        if self.request.host_name.strip("[]").rstrip(".") not in self.site.hosts:
            raise HTTPError(421, "The console does not answer to that name. See --allow-host.")

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        said = error.log_message if isinstance(error, HTTPError) else None
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{status_code}: {said or self._reason}\n")


class Page(Guarded):
    """The handler of every view, and of the page that says that there is none."""

    async def get(self, candidate: str | None = None) -> None:
        site, query = self.site, self._query()
        if site.requests >= MOST_REQUESTS:
            raise HTTPError(503, "The console is busy. Try again soon.")
        view = site.views.get("/review" if candidate else self.request.path)
        query |= {"id": candidate} if candidate else {}
        # Taken first, so that a change during the wait makes the page ask again.
        made_at = {"revision": site.watch.revision, "results": site.watch.late_results}
        name, content = "missing", {"cause": "there is no such page"}
        site.requests += 1
        try:
            if view:
                is_known = site.watch.mark or view.name == "now"
                name, content = (
                    (view.name, await view.content(query)) if is_known else ("waiting", {})
                )
        except NotFoundError as error:
            content = {"cause": str(error)}
        finally:
            site.requests -= 1
        self.set_status(404 if name == "missing" else 200)
        self.set_header("Cache-Control", "no-store")
        frame = self._frame(view) | {"query": query, "made_at": made_at, "template": name}
        self.finish(site.templates.get_template(f"{name}.html").render(frame | content))

    head = get

    def compute_etag(self) -> None:
        return None

    def _query(self) -> dict[str, str]:
        names = list(self.request.query_arguments)
        given = {name: self.get_query_argument(name) for name in names[:_MOST_PARTS]}
        if len(names) > _MOST_PARTS or any(len(n + v) > _MOST_LETTERS for n, v in given.items()):
            raise HTTPError(414, "The address has too many parts, or one that is too long.")
        return {name: value for name, value in given.items() if value}

    def _frame(self, view: View | None) -> dict[str, object]:
        """The values for what is round every view."""
        watch, commands = self.site.watch, self.site.commands
        is_empty = watch.coverage and not watch.coverage.end_utc and not watch.plans
        has_rules = watch.status and watch.status.store and watch.status.store.flight_rules
        orbit = ["--orbit", "FILE"] * bool(has_rules)  # they usually forbid the nominal orbit
        return {
            "paths": {path: one.name for path, one in self.site.views.items()},
            "view": view.name if view else "",
            "overall": overall(watch),
            "trouble": watch.trouble,
            "good_until": watch.good_until_s and shown(watch.good_until_s),
            "first_plan": commands("plan", *orbit, "--out", "first-plan") if is_empty else None,
            "needs_server": not commands.state,
        }


class Live(Guarded, WebSocketHandler):
    """An open page, which is told of every change. It is sent nothing while it lags behind."""

    wants_steps, told = False, ""
    _is_sending = _is_due = False

    def prepare(self) -> None:
        super().prepare()
        if len(self.site.pages) >= MOST_PAGES:
            raise HTTPError(503, f"The console updates at most {MOST_PAGES} pages at once.")

    def open(self, *args: str, **kwargs: str) -> None:
        self.wants_steps = "steps" in self.request.query_arguments
        self.site.pages.add(self)
        self.tell(self.site.news(self.wants_steps))

    def on_message(self, message: str | bytes) -> None:
        self.close()

    def on_close(self) -> None:
        self.site.pages.discard(self)

    def tell(self, news: str) -> None:
        self.told, self._is_due = news, self._is_sending
        if self._is_sending:
            return
        with contextlib.suppress(WebSocketClosedError):
            self._is_sending = True
            self.write_message(news).add_done_callback(self._sent)

    def _sent(self, sending: Any) -> None:
        self._is_sending = False
        if not (sending.cancelled() or sending.exception()) and self._is_due:
            self.tell(self.told)


class Static(Guarded, StaticFileHandler):
    """A script or a style sheet. The browser keeps it, but asks each time if it has changed."""

    def set_extra_headers(self, path: str) -> None:
        self.set_header("Cache-Control", "no-cache")


class Health(Guarded):
    """The answer to /healthz, and to /readyz, which fails while the pages may be out of date."""

    def get(self, kind: str) -> None:
        watch = self.site.watch
        trouble = (watch.trouble or (not watch.mark and "starting")) if kind == "ready" else None
        self.set_status(503 if trouble else 200)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{trouble or 'ok'}\n")


def application(site: Site) -> Application:
    bokeh = find_spec("bokeh")  # only its scripts are used, and importing it is slow
    assert bokeh
    assert bokeh.origin
    folders = {
        r"bokeh\.min\.js": Path(bokeh.origin).parent / "server/static/js",
        r"theme\.css": Path(sps_analysis.report.__file__).parent / "templates",
        r"[a-z]+\.(?:css|js|svg)": Path(__file__).parent / "static",
    }
    quiet: Callable[[RequestHandler], None] = lambda _: None  # noqa: E731
    return Application(
        [
            *((f"/static/({name})", Static, {"path": str(at)}) for name, at in folders.items()),
            ("/live", Live),
            ("/(health|ready)z", Health),
            ("/review/([A-Za-z0-9_-]{1,64})", Page),
        ],
        default_handler_class=Page,
        site=site,
        log_function=quiet,
        websocket_max_message_size=_MOST_LETTERS,
        websocket_ping_interval=20,
    )

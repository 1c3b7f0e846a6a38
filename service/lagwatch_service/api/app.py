"""Put the routes and the middleware together."""

from importlib.metadata import version

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from ..dashboard.routes import router as dashboard
from ..sessions.manager import Sessions
from ..settings import Settings
from . import (
    errors,
    influx_routes,
    overview_routes,
    probe_routes,
    process_routes,
    sample_routes,
    schema,
    session_routes,
    signal_routes,
    stream_routes,
    swing_routes,
    view_routes,
)
from .bodies import Backlog
from .context import Worker
from .guard import SiteGuard, TokenGuard
from .observer import Observer
from .older_clients import OlderClients
from .shortcut import Shortcut


def create_app(settings: Settings, sessions: Sessions) -> ASGIApp:
    """Make a worker's application."""
    app = FastAPI(
        title="Lagwatch",
        summary="A plant's impulse response, delay and length after every sample",
        version=version("lagwatch"),
        docs_url=None,  # both pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    # Routes are tried in order, so those for samples and the status come first.
    routers = (
        sample_routes,
        session_routes,
        signal_routes,
        influx_routes,
        stream_routes,
        process_routes,
        swing_routes,
        overview_routes,
        probe_routes,
        view_routes,
    )
    app.router.routes[:0] = [route for module in routers for route in module.router.routes]
    app.include_router(dashboard)
    errors.install(app)
    schema.install(app, secured=settings.token is not None)
    worker = Worker(settings, sessions, Backlog(settings))
    busiest = sample_routes.post_samples, signal_routes.post_readings, influx_routes.write
    guarded: ASGIApp = OlderClients(Shortcut(app, worker, busiest))
    if settings.token:
        guarded = TokenGuard(guarded, settings.token, settings.read_token)
    if settings.allow_origin:
        guarded = CORSMiddleware(
            guarded,
            allow_origins=settings.allow_origin,
            allow_methods=["*"],
            allow_headers=["*"],
            allow_private_network=True,
            expose_headers=["ETag", "Location", "Retry-After", "Content-Disposition"],
        )
    return Observer(SiteGuard(guarded, settings))

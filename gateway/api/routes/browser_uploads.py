"""Uploads from browsers: upload URLs and tus. Litestar needs each path's OPTIONS first."""

from gateway.api.routes import tus, upload_urls

OPERATIONS = (
    upload_urls.create_upload_url,
    upload_urls.url_options,
    upload_urls.send_to_url,
    tus.tus_options,
    tus.tus_create,
    tus.tus_inspect,
    tus.tus_append,
    tus.tus_terminate,
    tus.tus_override,
    upload_urls.url_tus_options,
    upload_urls.url_tus_inspect,
    upload_urls.url_tus_append,
    upload_urls.url_tus_terminate,
    upload_urls.url_tus_override,
)

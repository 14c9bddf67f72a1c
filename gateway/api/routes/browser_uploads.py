"""Uploads from browsers: upload URLs and tus. Litestar needs each path's OPTIONS first."""

from gateway.api.routes import resumable, upload_urls

OPERATIONS = (
    upload_urls.create_upload_url,
    upload_urls.url_options,
    upload_urls.send_to_url,
    resumable.tus_options,
    resumable.tus_create,
    resumable.tus_inspect,
    resumable.tus_append,
    resumable.tus_terminate,
    resumable.tus_override,
    upload_urls.url_tus_options,
    upload_urls.url_tus_inspect,
    upload_urls.url_tus_append,
    upload_urls.url_tus_terminate,
    upload_urls.url_tus_override,
)

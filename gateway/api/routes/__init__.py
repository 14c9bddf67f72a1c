"""Every route of the API, in the order of the docs page."""

from gateway.api.routes import (
    attachments,
    browser_uploads,
    connections,
    copies,
    downloads,
    events,
    folders,
    links,
    probes,
    sharing,
    uploads,
)

OPERATIONS = (
    connections.list_connections,
    connections.get_connection,
    connections.get_limits,
    attachments.list_attachments,
    uploads.upload,
    attachments.get_attachment,
    attachments.update_attachment,
    attachments.delete_attachment,
    downloads.download,
    downloads.inspect_content,
    uploads.replace_content,
    folders.create_folder,
    links.link,
    links.unlink,
    copies.copy_attachment,
    downloads.download_archive,
    sharing.share,
    sharing.shared_preflight,  # first on its path, or Litestar adds an OPTIONS of its own
    sharing.download_shared,
    sharing.inspect_shared,
    *browser_uploads.OPERATIONS,
    sharing.revoke_share,
    *events.OPERATIONS,
    probes.health,
    probes.readiness,
    probes.metrics,
)

"""Every route of the API, in the order of the docs page."""

from gateway.api.routes import (
    attachments,
    connections,
    copies,
    downloads,
    probes,
    sharing,
    structure,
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
    structure.create_folder,
    structure.link,
    structure.unlink,
    copies.copy_attachment,
    downloads.download_archive,
    sharing.share,
    sharing.download_shared,
    sharing.inspect_shared,
    probes.health,
    probes.readiness,
    probes.metrics,
)

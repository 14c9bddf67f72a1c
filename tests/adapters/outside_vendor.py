"""A vendor as another package would write it. The tests install a copy outside the checkout."""

from adapters.contract import Adapter, Capabilities, Vendor
from adapters.errors import NotFound, Unsupported
from adapters.ids import Ref
from adapters.model import Attachment, Download, Limits, Row
from adapters.settings import ConnectionSettings


class ShelfSettings(ConnectionSettings, kw_only=True):
    password: str

    def urls(self):
        return {}

    def secrets(self):
        return (self.password,)

    def account(self):
        return ()


class ShelfAdapter(Adapter):
    """Keeps its files in memory."""

    capabilities = Capabilities(upload_fields=("name",), update_fields=(), filters=("q",))

    def __init__(self, settings, context):
        self._connection = context.connection
        self._files = {}

    def parse_parent(self, text):
        return text

    def check_ref(self, ref):
        pass

    async def probe(self):
        return "read the shelf"

    async def scan(self, search, start, wanted):
        for number, (attachment, _) in enumerate(list(self._files.values())):
            if (number,) >= start and attachment.parent in search.parents:
                yield Row((number,), attachment)

    async def get(self, ref):
        if ref not in self._files:
            raise NotFound("The shelf has no such file.")
        return self._files[ref][0]

    async def limits(self, parent):
        return Limits()

    async def download(self, attachment, rendition, span):
        async def chunks():
            yield self._files[attachment.ref][1]

        return Download(chunks(), lambda: None, size=attachment.size)

    async def upload(self, file, content):
        data = b"".join([bytes(chunk) async for chunk in content.chunks()])
        ref = Ref(file.parent, str(len(self._files)))
        attachment = Attachment(
            id=ref.id,
            connection=self._connection,
            parent=ref.parent,
            name=file.name,
            size=len(data),
        )
        self._files[ref] = attachment, data
        return attachment

    async def update(self, ref, changes):
        raise Unsupported("The shelf changes nothing.")

    async def delete(self, ref, *, force, recursive):
        del self._files[(await self.get(ref)).ref]


VENDOR = Vendor(ShelfSettings, ShelfAdapter)

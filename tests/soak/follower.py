"""An app that keeps an index of one connection from its feed alone."""

from collections import Counter, defaultdict

from tests.soak.ledger import label_field
from tests.soak.report import Breach
from tests.soak.rig import WATCHED


class Follower:
    def __init__(self, vendor, requests, report):
        self.events = self.fresh_starts = 0
        self._vendor = vendor
        self._base = f"/v1/connections/{vendor}"
        self._requests = requests
        self._report = report
        self._index = {}
        self._creations = defaultdict(list)
        self._cursor = ""
        self._event_ids = []  # since the last 410

    async def follow(self, until):
        while await self._read(wait=1) or not until.is_set():
            pass

    def compare(self, simulator):
        field, sized = label_field(self._vendor), self._vendor != "hh"
        held = Counter(
            (file.parent, getattr(file, field), file.size if sized else None)
            for file in simulator.files()
        )
        files = (item for item in self._index.values() if item["kind"] == "file")
        indexed = Counter((item["parent"], item[field], item["size"]) for item in files)
        for what, files in (("lacks", held - indexed), ("still has", indexed - held)):
            for file in files:
                self._report.breach(Breach.FEED, f"{self._vendor}: the replay {what} {file}")

    def compare_deliveries(self, hook):
        """The webhook must have got each of these events, and first got them in their order."""
        delivered = dict.fromkeys(request.headers["webhook-id"] for request in hook.requests)
        wanted = set(self._event_ids)
        if missed := wanted - delivered.keys():
            self._report.breach(Breach.FEED, f"{self._vendor}: {len(missed)} events not delivered")
        elif [each for each in delivered if each in wanted] != self._event_ids:
            self._report.breach(Breach.FEED, f"{self._vendor}: events were delivered out of order")

    async def _read(self, **query):
        query = {"cursor": self._cursor, "limit": 500, **query}
        answer = await self._requests.send("GET", f"{self._base}/events", [200, 410], params=query)
        if answer.status == 410:
            await self._start_afresh()
            return True
        page = answer.json()
        self._cursor = page["next_cursor"]
        for event in page["items"]:
            self._apply(event, event["data"])
        return bool(page["items"])

    def _apply(self, event, data):
        self.events += 1
        self._event_ids.append(event["id"])
        label = (data["attachment"] or {}).get(label_field(self._vendor))
        self._report.note(f"{event['type']} {data['source']} {data['attachment_id']} {label}")
        if event["type"] == "attachment.deleted":
            self._creations.pop(data["attachment_id"], None)
        elif event["type"] == "attachment.created":
            creations = self._creations[data["attachment_id"]]
            creations.append(f"by the {data['source']} at {event['timestamp']}")
            if len(creations) > 1:
                self._report.breach(Breach.FEED, f"{data['attachment_id']} was created {creations}")
        self._index.pop(data["previous_id"] or data["attachment_id"], None)
        if data["attachment"] is not None:
            self._index[data["attachment_id"]] = data["attachment"]

    async def _start_afresh(self):
        self.fresh_starts += 1
        self._report.note(f"the cursor of {self._vendor} has expired")
        self._creations.clear()  # an event that Redis lost may come again
        self._event_ids.clear()
        self._cursor = "now"
        await self._read()
        query = [("parent", parent) for parent in WATCHED[self._vendor]] + [("limit", 500)]
        query += [("recursive", "true")] if self._vendor == "4hse" else []
        options = {"params": query, "headers": {"Cache-Control": "no-cache"}}
        page = await self._requests.send("GET", f"{self._base}/attachments", [200], **options)
        self._index = {item["id"]: item for item in page.json()["items"]}

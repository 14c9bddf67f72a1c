"""docs/vendor-calls.md shows what the simulators count."""

from itertools import pairwise
from types import SimpleNamespace

from adapters.ids import Ref
from tests.conformance.doc_tables import VENDOR_TITLES, assert_documented
from tests.conformance.stage import SIGNING_KEY, ScratchParent, image
from tests.support.client import ok, path_of
from tests.support.steps import NO_CACHE, PARENTS
from tests.uploads import support as uploads

SIGN_IN = ("login_info", "authorize", "token", "login")
FILES = 3


def change(case):
    field = case.scratch.can.update_fields[0]
    return case.scratch.patch(case.file, **{field: "changed.png"})


OPERATIONS = {
    "List": lambda case: case.scratch.page(),
    "List two parents": lambda case: case.scratch.page([case.scratch.parent, case.other_parent]),
    "List by link": lambda case: case.scratch.linked_page(case.target),
    "Sorted list": lambda case: case.scratch.page(sort="name"),
    "Find a parent": lambda case: case.scratch.api.get(
        f"{case.scratch.url}/parents", params={"type": "Candidate", "name": "a"}
    ),
    "Get": lambda case: case.scratch.get(case.file),
    "Limits": lambda case: case.scratch.limits(),
    "Download": lambda case: case.scratch.download(case.file),
    "`HEAD` of a download": lambda case: case.scratch.download(case.file, method="HEAD"),
    f"Archive of {FILES} files": lambda case: case.scratch.archive(),
    "Share": lambda case: case.scratch.share(case.file),
    "Upload": lambda case: case.scratch.upload("new.png"),
    "Upload with `Prefer: return=minimal`": lambda case: case.scratch.upload(
        "new.png", headers={"Prefer": "return=minimal"}
    ),
    "Upload with an `Idempotency-Key`": lambda case: case.scratch.upload(
        "new.png", headers={"Idempotency-Key": case.file["id"]}
    ),
    "Replace content": lambda case: case.scratch.replace(case.file, image()),
    "`PATCH`": change,
    "Delete": lambda case: case.scratch.delete(case.file),
    "Copy within the connection": lambda case: case.scratch.copy_here(case.file, name="copy.png"),
    "Create a folder": lambda case: case.scratch.make_folder("new"),
    "Link": lambda case: case.scratch.link(case.file, case.target),
    "Unlink": lambda case: case.scratch.unlink(case.file, case.target),
    f"Erase {FILES} files": lambda case: case.scratch.api.post(
        f"{case.scratch.url}/erasures", json={"parent": case.scratch.parent}
    ),
}
NEED_A_LINK = ("List by link", "Unlink")
READS = ("List", "List two parents", "List by link", "Get", "Limits")


class Meter:
    """Counts one vendor's calls. Files are prepared through `setup`, a gateway with no cache."""

    def __init__(self, vendor, simulators, setup, measured, capabilities):
        def scratch_on(api):
            return ScratchParent(
                SimpleNamespace(api=api, simulators=simulators), vendor, capabilities
            )

        self._scratch_on, self._setup, self._measured = scratch_on, setup, measured
        self._simulator = simulators[vendor]

    async def new_case(self, operation):
        setup = self._scratch_on(self._setup)
        setup.parent, other_parent = await setup.new_parent(), await setup.new_parent()
        setup.plant_many(FILES)
        setup.plant(parent=other_parent)
        file, target = (await setup.items())[0], setup.new_link_target()
        if operation in NEED_A_LINK and setup.can.links:
            ok(await setup.link(file, target), 204)
        scratch = self._scratch_on(self._measured)
        scratch.parent = setup.parent
        return SimpleNamespace(scratch=scratch, file=file, target=target, other_parent=other_parent)

    async def cost(self, operation, *, warm):
        """None if the vendor lacks the operation."""
        case = await self.new_case(operation)
        await self._forget(case)
        if warm:
            for read in READS:
                await OPERATIONS[read](case)
        self._simulator.calls.clear()
        reply = await OPERATIONS[operation](case)
        if reply.status_code == 422 and reply.json()["code"] == "unsupported_operation":
            return None
        assert reply.is_success, reply.text
        assert self._simulator.count(*SIGN_IN) == 0
        return self._simulator.count()

    async def _forget(self, case):
        """hh.ru's parents recur, so a write must drop what earlier cases left in the cache."""
        for parent in case.scratch.facts.fixed_parents:
            added = await case.scratch.add(parent=parent)
            ok(await case.scratch.delete(added), 204)


async def test_each_operation_costs_what_the_table_says(vendors, start_gateway):
    setup = await start_gateway(cache={"ttl": 0})
    measured = await start_gateway(cache={"ttl": 3600}, signing_key=SIGNING_KEY)
    rows = [[operation] for operation in OPERATIONS]
    for vendor in VENDOR_TITLES:
        declared = ok(await setup.get(f"/v1/connections/{vendor}"))["capabilities"]
        meter = Meter(vendor, vendors, setup, measured, SimpleNamespace(**declared))
        ok(await (await meter.new_case("List")).scratch.page())  # signs in
        for row in rows:
            cold, warm = [await meter.cost(row[0], warm=warm) for warm in (False, True)]
            row.append("n/a" if cold is None else f"{cold} / {warm}")
    assert_documented("vendor-calls.md", ["Operation", *VENDOR_TITLES.values()], rows)


async def test_signing_in_costs_what_the_table_says(vendors, start_gateway):
    api = await start_gateway(cache={"ttl": 0})
    first, expired = ["First request"], ["First request after the vendor ends the token"]
    for vendor in VENDOR_TITLES:
        simulator, costs = vendors[vendor], []
        parent = simulator.files()[0].parent
        for expire in (False, False, True):
            if expire:
                simulator.expire_tokens()
            simulator.calls.clear()
            ok(await api.page(vendor, parent))
            costs.append(simulator.count())
        first.append(str(costs[0] - costs[1]))
        expired.append(str(costs[2] - costs[1]))
    assert_documented("vendor-calls.md", ["Extra calls", *VENDOR_TITLES.values()], [first, expired])


async def test_whole_tasks_cost_what_the_table_says(start_one, bullhorn):
    api = await start_one("bullhorn")
    ok(await api.page("bullhorn", "Placement/123"))  # signs in
    for count in (20, 100):
        for number in range(count):
            bullhorn.add_file(f"Candidate/{count}", f"{number}.pdf", b"%PDF")

    async def download_each():
        for item in await api.items("bullhorn", "Candidate/20"):
            await api.content(item)

    async def find_a_cv():
        query = {"type": "Candidate", "email": "zoe.marsh@example.com"}
        [person] = ok(await api.get("/v1/connections/bullhorn/parents", params=query))["items"]
        await api.content({"connection": "bullhorn", "id": person["primary_attachment_id"]})

    async def page_and_filter():
        filters = ({"q": "9"}, {"content_type": "image/*"})
        for query in (*({"limit": limit} for limit in (10, 20, 50)), *filters):
            await api.items("bullhorn", "Candidate/100", **query)

    async def upload_and_read():
        ok(await api.get(path_of(await api.add("bullhorn", "JobOrder/123", "a.pdf", b"%PDF"))))

    async def upload_private():
        await api.add("bullhorn", "JobOrder/123", "passport.pdf", b"%PDF", private=True)

    async def describe():
        file = {"connection": "bullhorn", "id": Ref("Candidate/123", "201").id}
        ok(await api.patch(path_of(file), json={"description": "Final"}))

    rows = []
    for title, task in {
        "From an e-mail address to the bytes of the CV": find_a_cv,
        "List 20 files and download each": download_each,
        "Page through 100 files at 10, 20 and 50, then filter twice": page_and_filter,
        "Upload, then read the metadata": upload_and_read,
        "Change a description": describe,
        "Upload a private file, the first in ten minutes on a replica": upload_private,
        "Upload another private file": upload_private,
    }.items():
        bullhorn.calls.clear()
        await task()
        rows.append([title, str(bullhorn.count())])
    assert_documented("vendor-calls.md", ["Task on Bullhorn", "Calls"], rows)


async def test_uploads_from_browsers_cost_what_the_table_says(vendors, start_gateway, tmp_path):
    api = await start_gateway(signing_key=SIGNING_KEY, upload_dir=str(tmp_path / "uploads"))
    steps = ("Make an upload URL", "Send it a file", "Create a tus upload", "Its last `PATCH`")
    rows, data = [[step] for step in steps], image()
    for vendor in VENDOR_TITLES:
        simulator = vendors[vendor]
        first = await api.add(vendor, PARENTS[vendor], "first.png", data)  # signs in
        ok(await api.get(path_of(first), headers=NO_CACHE))  # shows which `id_style` works
        counts = [simulator.count()]
        url = await uploads.make_url(api, vendor)
        counts.append(simulator.count())
        ok(await uploads.send(api, url, data, "form.png"), 201)
        counts.append(simulator.count())
        path = await uploads.begin(api, len(data), vendor, filename="tus.png")
        counts.append(simulator.count())
        uploads.finished(await uploads.patch(api, path, 0, data), data)
        counts.append(simulator.count())
        for row, (before, after) in zip(rows, pairwise(counts), strict=True):
            row.append(str(after - before))
    assert_documented("vendor-calls.md", ["Step", *VENDOR_TITLES.values()], rows)

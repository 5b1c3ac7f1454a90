"""Read the files that have changed: small ones together, and those with unclear dates last."""

from collections.abc import Sequence

from cfo.base.errors import CfoError, listing, require
from cfo.base.files.bucket import located
from cfo.base.progress import log, progress
from cfo.etl.read.finding.discover import MAILER_EVENTS, is_a_query, sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import Unplaced, is_our_output
from cfo.etl.read.parsing.bundles import FEWEST, Bundle, Member, ReadAlone, gather
from cfo.etl.read.parsing.load_plan import IDS_PER_FILE, plan_loads
from cfo.etl.read.parsing.loader import DatesUnsettled, Loader
from cfo.etl.read.proposals.proposed_settings import source_blocks
from cfo.etl.read.proposals.recipes import nearest_recipe
from cfo.etl.read.storing.catalog import Catalog, Loaded


class Reader:
    def __init__(self, catalog: Catalog) -> None:
        self.catalog, self.store, self.config = catalog, catalog.store, catalog.config
        self.passed_over: list[str] = []

    def read_all(self, files: Sequence[Origin]) -> None:
        if not files:
            return
        self.first_ids = {file.name: self.catalog.new_id(IDS_PER_FILE) for file in files}
        self.loader = Loader(self.catalog, self.first_ids)
        known = {load.path for load in self.catalog.loads}
        # What the mailer is asked for depends on what the other logs have.
        fetched, waiting = [file for file in files if file.name == MAILER_EVENTS], []
        with progress("Reading", len(files) if len(files) > 1 else None) as advance:
            done = {MAILER_EVENTS}
            new = [file for file in files if file.name not in known]
            for members in gather(new, self.config, self.store.scratch):
                read = self._read_together(members)
                done.update(member.origin.name for member in read)
                advance(len(read))
            for file in (file for file in files if file.name not in done):
                try:
                    self._read(file, last_chance=False)
                    advance(1)
                except DatesUnsettled:
                    waiting.append(file)
            for file in (*waiting, *fetched):
                self._read(file, last_chance=True)
                advance(1)

    def _read_together(self, members: list[Member]) -> list[Member]:
        """Returns those that were read. A fault is found again, and told, when the rest are."""
        if len(members) < FEWEST:
            return []
        try:
            finished = self._load_bundle(Bundle(members))
        except ReadAlone as alone:
            return self._read_together(
                [m for at, m in enumerate(members) if at not in alone.positions]
            )
        except (CfoError, DatesUnsettled):
            half = len(members) // 2
            return self._read_together(members[:half]) + self._read_together(members[half:])
        for each in finished:
            self.catalog.add(each)
        return members

    def _load_bundle(self, bundle: Bundle) -> list[Loaded]:
        with self.store.beside() as side:
            first_id = self.first_ids[bundle.origin.name]
            with open_file(side, self.config, bundle.origin) as opened:
                if opened and is_our_output(opened.headers):
                    return []
                if not opened or not bundle.has_a_row_per_line(opened):
                    raise ReadAlone(set(range(len(bundle.members))))
                return [
                    self.loader.load(side, opened, load, False, bundle)
                    for load in plan_loads(self.catalog, opened, bundle.origin, first_id)
                ]

    def _read(self, origin: Origin, last_chance: bool) -> None:
        path, was_read = origin.name, bool(self.catalog.of_path(origin.name))
        with open_file(self.store, self.config, origin) as opened:
            if opened is None or is_our_output(opened.headers):
                return
            try:
                finished = [
                    self.loader.load(self.store, opened, load, last_chance)
                    for load in plan_loads(self.catalog, opened, origin, self.first_ids[path])
                ]
            except Unplaced as error:
                is_named = sources_for(self.config, path)[0] in self.config.sources
                if self.config.sources and not (is_named or is_a_query(path)):
                    self.passed_over.append(
                        f"{path} was passed over: no [[sources]] names it, and {error}"
                    )
                    return
                raise CfoError(_refusal(error, opened, path)) from None
            require(not origin.has_changed(), "it changed while it was read. Run ingest again.")
        if not finished:
            log.info(f"{path} was passed over: it is a lookup table, and holds no event.")
        elif opened.encoding and not (finished[0].loads[0].source.encoding or self.config.encoding):
            log.warning(
                f"{path} is not UTF-8 and was read as Windows-1252. If that is wrong, name its "
                'code page in cfo.toml, as in encoding = "cp1250".'
            )
        for each in finished:
            # A database is asked at every ingest, and may have had nothing new.
            if not origin.is_live or each.vocabulary.height or not was_read:
                self.catalog.add(each)


def _refusal(error: Unplaced, opened: Opened, name: str) -> str:
    path = located(name)
    if is_a_query(path):
        return (
            f"{error} The query gives {listing(opened.headers, 20)}. Name its columns "
            "consumer_id, timestamp, event and email_type."
        )
    return (
        f"{error} Put this in a cfo.toml beside the logs and complete it (`cfo init {path.parent}` "
        f'writes one), or pass over the file with ignore = ["{path.name}"]:\n\n'
        f"{source_blocks(opened, path.name)}\n{nearest_recipe(opened.headers)}"
    )

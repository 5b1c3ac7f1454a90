"""Read the files that are new or changed, and add their loads to the catalog.

A *load* is one pass over a file with one mapping, and the catalog is the workspace's list of them.
Small files of one kind are read first, joined together. Files whose order of day and month is
unclear wait until the others have been seen, and a mailer's events come last.
"""

from collections.abc import Sequence

from cfo.base.errors import CfoError, listing, require
from cfo.base.files.bucket import located
from cfo.base.progress import log, progress
from cfo.etl.read.finding.discover import MAILER_EVENTS, is_a_query, sources_for
from cfo.etl.read.finding.origins import Origin
from cfo.etl.read.formats.file_formats import open_file
from cfo.etl.read.formats.opened import Opened
from cfo.etl.read.meaning.column_names import UnrecognisedFile, is_our_output
from cfo.etl.read.parsing.bundles import FEWEST, Bundle, Member, ReadAlone, gather
from cfo.etl.read.parsing.load_plan import IDS_PER_FILE, plan_loads
from cfo.etl.read.parsing.loader import DatesUnsettled, Loader
from cfo.etl.read.proposals.proposed_settings import source_blocks
from cfo.etl.read.proposals.recipes import nearest_recipe
from cfo.etl.read.storing.catalog import Catalog, Loaded


class UnreadableFile(CfoError):
    """Says that a file could not be read. `file` is its origin's name, which is usually its path."""

    def __init__(self, message: str, file: str = "") -> None:
        super().__init__(message)
        self.file = file


class Reader:
    """Reads files into a catalog. `passed_over` collects a warning for each that it skips."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.store = catalog.store
        self.config = catalog.config
        self.passed_over: list[str] = []
        self.first_ids: dict[str, int] = {}  # the id of each file's first load

    def read_all(self, files: Sequence[Origin]) -> None:
        """Read these files. Raise `UnreadableFile` for the first that fails."""
        if not files:
            return
        self.first_ids = {file.name: self.catalog.new_id(IDS_PER_FILE) for file in files}
        loader = Loader(self.catalog, self.first_ids)
        read_before = {load.path for load in self.catalog.loads}
        new_files = [file for file in files if file.name not in read_before]
        # The mailer comes last, since what it is asked for depends on what the other logs have.
        from_mailer = [file for file in files if file.name == MAILER_EVENTS]
        with progress("Reading", len(files) if len(files) > 1 else None) as advance:
            bundled: set[str] = set()
            for members in gather(new_files, self.config, self.store.scratch):
                read = self._read_together(loader, members)
                bundled.update(member.origin.name for member in read)
                advance(len(read))
            with_unclear_dates = []
            for file in files:
                if file.name in bundled or file.name == MAILER_EVENTS:
                    continue
                try:
                    self._read_alone(loader, file, last_chance=False)
                    advance(1)
                except DatesUnsettled:
                    with_unclear_dates.append(file)
            for file in (*with_unclear_dates, *from_mailer):
                self._read_alone(loader, file, last_chance=True)
                advance(1)

    def _read_together(self, loader: Loader, members: list[Member]) -> list[Member]:
        """Read as many of these files as possible in bundles, and return those that were read.

        No fault is reported here. A faulty file is left out, and fails again when it is read alone.
        """
        if len(members) < FEWEST:
            return []
        try:
            results = self._load_bundle(loader, Bundle(members))
        except ReadAlone as alone:
            others = [member for at, member in enumerate(members) if at not in alone.positions]
            return self._read_together(loader, others)
        except (CfoError, DatesUnsettled):
            # It is not known which file is at fault, so each half is tried by itself.
            half = len(members) // 2
            first_half = self._read_together(loader, members[:half])
            return first_half + self._read_together(loader, members[half:])
        for loaded in results:
            self.catalog.add(loaded)
        return members

    def _load_bundle(self, loader: Loader, bundle: Bundle) -> list[Loaded]:
        # On a connection of its own, a failure does not abort the ingest's transaction.
        with self.store.beside() as side:
            first_id = self.first_ids[bundle.origin.name]
            with open_file(side, self.config, bundle.origin) as opened:
                if opened and is_our_output(opened.headers):
                    return []
                if not opened or not bundle.has_a_row_per_line(opened):
                    raise ReadAlone(set(range(len(bundle.members))))
                return [
                    loader.load(side, opened, load, last_chance=False, bundle=bundle)
                    for load in plan_loads(self.catalog, opened, bundle.origin, first_id)
                ]

    def _read_alone(self, loader: Loader, origin: Origin, last_chance: bool) -> None:
        """Read one file, and let any error say which. On the `last_chance`, its dates cannot wait."""
        try:
            self._load_file(loader, origin, last_chance)
        except CfoError as error:
            raise UnreadableFile(str(error), origin.name) from None

    def _load_file(self, loader: Loader, origin: Origin, last_chance: bool) -> None:
        path = origin.name
        was_read_before = bool(self.catalog.of_path(path))
        with open_file(self.store, self.config, origin) as opened:
            if opened is None or is_our_output(opened.headers):
                return
            try:
                results = [
                    loader.load(self.store, opened, load, last_chance)
                    for load in plan_loads(self.catalog, opened, origin, self.first_ids[path])
                ]
            except UnrecognisedFile as error:
                is_named = sources_for(self.config, path)[0] in self.config.sources
                if self.config.sources and not (is_named or is_a_query(path)):
                    self.passed_over.append(
                        f"{path} was passed over: no [[sources]] names it, and {error}"
                    )
                    return
                raise CfoError(_with_advice(error, opened, path)) from None
            require(not origin.has_changed(), "it changed while it was read. Run ingest again.")
        if not results:
            log.info(f"{path} was passed over: it is a lookup table, and holds no event.")
        elif opened.encoding and not (results[0].loads[0].source.encoding or self.config.encoding):
            log.warning(
                f"{path} is not UTF-8 and was read as Windows-1252. If that is wrong, name its "
                'code page in cfo.toml, as in encoding = "cp1250".'
            )
        for loaded in results:
            # A database is asked at every ingest. If it had nothing new, no load is added for it.
            had_nothing_new = origin.is_live and was_read_before and loaded.vocabulary.is_empty()
            if not had_nothing_new:
                self.catalog.add(loaded)


def _with_advice(error: UnrecognisedFile, opened: Opened, name: str) -> str:
    """Return the error's message, followed by settings that the user can start from."""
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

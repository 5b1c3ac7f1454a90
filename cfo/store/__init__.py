"""This package is the workspace: where cfo keeps everything between one command and the next.

workspace.py opens one, database.py reads and writes its tables, and storage/ keeps its files in a
folder or a bucket. Beside the folder of events there is one database, cfo.duckdb. A *load* is one
version of one input file, and a *name* is an id or an address by which the logs know a person.

    Table                    It has one row for each

    loads                    version of a file, with the mapping that read it
    vocabulary               load, event name, label and date, with its number of rows
    links, names             pair of names that share a row; linked name, with its person and address
    erased                   keyed hash of an erased name
    rejects                  unreadable row
    kept_bars                name that stays suppressed though a rebuild did not find its opt-out again
    tallies                  running total that ingest keeps
    provisional_consumers    consumer whom the next ingest must redo
    ended_paths              consumer whose further mail the next ingest need only count
    world                    state and action
    reliability              outcome and bin of predicted against observed
    simulations              simulation, with its summary as JSON
    runs, curves, snapshots  simulation, learner, and seed or number of consumers
    beliefs                  learner, state and action of the latest simulation
    reproduction             finished part of `cfo reproduce`, as JSON
    dismissed                consumer who was suppressed as part of a bulk import of contacts
    notes                    key, with a JSON value: see notes.py

The other tables are explained where they are defined:

    sql/ledger/tables.sql     tests, assignments, decisions, menus (the propensities of decisions)
    sql/outbox/tables.sql     outbox
    sql/programme/tables.sql  holdouts, holdout_draws, holdout_syncs
"""

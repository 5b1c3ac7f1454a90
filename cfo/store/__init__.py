"""The workspace, its lock, the results kept in it, and its migrations.

Each table of cfo.duckdb has a row for each:

    loads                    version of a file, with the mapping that read it
    vocabulary               load, event name, label and date, with its number of rows
    links, names             pair of names that share a row; linked name, with its person and address
    erased                   keyed hash of an erased name
    rejects                  unreadable row
    kept_bars                name that stays barred though a rebuild did not find its opt-out again
    tallies                  running total that ingest keeps
    provisional_consumers    consumer whom the next ingest must redo
    ended_paths              consumer whose further mail the next ingest need only count
    world                    state and action
    reliability              outcome and bin of predicted against observed
    simulations              simulation, with its summary as JSON
    runs, curves, snapshots  simulation, learner, and seed or number of consumers
    beliefs                  learner, state and action of the latest simulation
    tests, assignments       see sql/ledger/tables.sql
    decisions, menus         see the same
    outbox                   see sql/outbox/tables.sql
    holdouts, holdout_draws  see sql/programme/tables.sql
    holdout_syncs            see the same
    dismissed                consumer who was barred as part of an import
    notes                    key, with a JSON value: see notes.py
"""

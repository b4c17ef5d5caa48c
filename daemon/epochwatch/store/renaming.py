"""Gives a station's whole history its new name."""

import json

from epochwatch.store.batch import dumps
from epochwatch.store.writer import Store

_TABLES = ("epoch", "sample", "forecast", "reference", "alert", "alert_change", "decision")


def rename(store: Store, site: str, old: str, new: str) -> None:
    """If the new name has data already, the two become one history, under the old one's zero and reference."""
    ids = store.station_ids()
    with store.transaction() as db:
        if (site, new) in ids:
            db.execute("UPDATE solutions SET station = ? WHERE station = ?", (ids[site, old], ids[site, new]))
            db.execute("DELETE FROM latest WHERE kind = 'facts' AND site = ? AND name = ?", (site, new))
            db.execute("DELETE FROM station WHERE id = ?", (ids[site, new],))
        db.execute("UPDATE station SET name = ? WHERE id = ?", (new, ids[site, old]))
        for table in _TABLES:
            db.execute(
                f"UPDATE OR REPLACE {table} SET station = ?1, record = json_set(record, '$.station', ?1)"
                " WHERE site = ?2 AND station = ?3",
                (new, site, old),
            )
        db.execute(
            "UPDATE OR REPLACE latest SET name = ? WHERE site = ? AND name = ? AND kind != 'alert'", (new, site, old)
        )
        for (_, name), entry in store.latest("alert", site).items():
            key = json.loads(name) if name.startswith("[") else [None]
            if key[0] == old:
                entry["alert"] = entry["alert"] and entry["alert"] | {"station": new}
                db.execute(
                    "UPDATE OR REPLACE latest SET name = ?, record = ? WHERE kind = 'alert' AND site = ? AND name = ?",
                    (json.dumps([new, *key[1:]]), dumps(entry), site, name),
                )

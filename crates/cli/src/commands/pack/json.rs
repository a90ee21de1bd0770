//! The JSON of `pack` and `repack`.

use serde_json::{Value, json};
use tercet_archive::{Contents, PackPlan, PackReport, ReplacedSet};

use crate::words::description_json;

pub fn report(report: &PackReport) -> Value {
    let pieces = report.pieces.iter().map(|piece| {
        json!({
            "role": piece.role,
            "place": piece.place.to_string_lossy(),
            "path": piece.path,
            "size": piece.len,
            "volumes": piece.volumes,
            "labels": piece.labels,
        })
    });
    let mut json = description_json(&report.set);
    json["dry_run"] = false.into();
    json["contents"] = contents(report.contents, report.folders);
    json["unreadable"] = report.unreadable.into();
    json["changed"] = report.changed.into();
    json["verified"] = report.verified.into();
    json["recovery"] = report.recovery.into();
    json["pieces"] = pieces.collect();
    json["replaced"] = replaced(&report.replaced);
    json["old_volumes_left"] = json!(report.old_volumes_left);
    json
}

pub fn plan(plan: &PackPlan) -> Value {
    let places = plan.places.iter().map(|place| {
        json!({
            "place": place.place.to_string_lossy(),
            "files": place.files.iter().map(|name| name.to_string_lossy()).collect::<Value>(),
            "max_size": place.max_len,
            "available": place.available,
            "fits": place.fits,
        })
    });
    json!({
        "name": plan.name.to_string_lossy(),
        "need": plan.need,
        "total": plan.total,
        "dry_run": true,
        "contents": plan.contents.map(|known| contents(known, plan.folders)),
        "unreadable": plan.unreadable,
        "places": places.collect::<Value>(),
        "replaced": replaced(&plan.replaced),
    })
}

fn contents(contents: Contents, folders: u64) -> Value {
    json!({ "entries": contents.entries, "files": contents.files, "folders": folders, "bytes": contents.bytes })
}

fn replaced(sets: &[ReplacedSet]) -> Value {
    sets.iter().map(|old| json!({ "id": old.id, "date": old.date, "size": old.len })).collect()
}

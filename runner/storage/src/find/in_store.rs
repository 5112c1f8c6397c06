//! The objects that an address names.

use std::collections::{BTreeMap, HashSet};

use taxiway_sdk::{Error, File, Result};

use super::table_formats::refuse_in_store;
use crate::address::{Address, Service};
use crate::ledger::{LEDGER, SUCCESS};
use crate::selector::Selector;
use crate::store::{self, Lookup, Object};

/// Google's console has written this word into its folder markers.
const PLACEHOLDER_BYTES: u64 = "placeholder".len() as u64;

type Listing = BTreeMap<String, Object>;

pub fn find(address: &Address) -> Result<Vec<File>> {
    let exact = address.with_key(address.key.trim_end_matches('/'));
    let files = find_exactly(&exact);
    // A key may have an empty step, but more often two slashes come from joining two paths.
    let steps: Vec<&str> = exact
        .key
        .split('/')
        .filter(|step| !step.is_empty())
        .collect();
    let tidy = address.with_key(&steps.join("/"));
    let is_one_object = matches!(files.as_deref(), Ok([file]) if file.path == exact.to_string());
    if tidy == exact || is_one_object {
        return files;
    }

    match (files, find_exactly(&tidy)) {
        (Ok(files), Ok(found)) if !found.is_empty() => {
            let paths: HashSet<&String> = found.iter().map(|file| &file.path).collect();
            let Some(other) = files.iter().find(|file| !paths.contains(&file.path)) else {
                return Ok(found);
            };
            let message = format!("{address} could mean {} or {}", found[0].path, other.path);
            Err(Error::new(message).hint("write single slashes, or name each object"))
        }
        (Err(_), Ok(found)) if !found.is_empty() => Ok(found),
        (Ok(files), Err(error)) if files.is_empty() => Err(error),
        (files, _) => files,
    }
}

fn find_exactly(address: &Address) -> Result<Vec<File>> {
    if !address.key.contains(['*', '?', '[']) {
        return object_or_folder(address);
    }
    // A name that exists is no glob. One with brackets is common enough to be asked for first,
    // which spares the listing of all that lies beside it.
    if !address.key.contains(['*', '?'])
        && let Lookup::Found(object) = store::head(address)?
        && object.size > 0
    {
        return Ok(vec![single_file(address, &object)]);
    }
    let root = Selector::fixed_start(&address.key);
    let literal = &address.key[root.len()..];
    let root = address.with_key(root.strip_suffix('/').unwrap_or(root));

    let objects = match store::list(&root) {
        Ok(objects) => objects,
        // The credentials may be for just the folder that has the brackets.
        Err(error) => {
            let files = object_or_folder(address).ok();
            return files.filter(|files| !files.is_empty()).ok_or(error);
        }
    };
    let is_object = objects.get(literal).is_some_and(|object| object.size > 0);
    if is_object || has_children(literal, &objects) {
        return object_or_folder(address);
    }
    let (_, selector) = Selector::split(&address.key)?;
    choose(&root, &objects, &selector, address)
}

fn object_or_folder(address: &Address) -> Result<Vec<File>> {
    let lookup = match address.key.is_empty() {
        true => Lookup::Missing,
        false => store::head(address)?,
    };
    // Some tools mark a folder with an empty object of its name.
    if let Lookup::Found(object) = &lookup
        && object.size > 0
    {
        return Ok(vec![single_file(address, object)]);
    }

    let objects = store::list(address)?;
    if let Lookup::Forbidden(refusal) = lookup
        && objects.is_empty()
    {
        return Err(missing_or_forbidden(address, refusal));
    }
    choose(address, &objects, &Selector::all(), address)
}

/// A listing tells the two apart, where it is allowed.
fn missing_or_forbidden(address: &Address, refusal: Error) -> Error {
    let listings = store::first_keys(address, std::slice::from_ref(&address.key), 1);
    if listings.is_ok_and(|listings| listings.concat().contains(&address.key)) {
        return refusal;
    }
    Error::new(format!("no file matches {address}")).hint(
        "check the path; the store answered 403, as it does for a missing object \
         where the credentials are limited to a prefix",
    )
}

fn choose(
    root: &Address,
    objects: &Listing,
    selector: &Selector,
    written: &Address,
) -> Result<Vec<File>> {
    let mut files = Vec::new();
    for (name, object) in objects {
        if selector.chooses(name) && !is_folder_marker(root, name, object, objects)? {
            refuse_unfinished_export(root, name, objects)?;
            files.push(file(&root.join(name), name, object));
        }
    }
    if !objects.is_empty() {
        refuse_in_store(root, objects.keys(), &files, &written.key)?;
    }
    Ok(files)
}

fn single_file(address: &Address, object: &Object) -> File {
    let name = address.key.rsplit('/').next().unwrap_or_default();
    file(address, name, object)
}

fn file(address: &Address, name: &str, object: &Object) -> File {
    File {
        name: name.to_owned(),
        path: address.to_string(),
        bytes: object.size,
        hash: object.identity(address),
    }
}

/// Whether an object only stands for a folder, as those of consoles, Hadoop and Azure do.
fn is_folder_marker(root: &Address, name: &str, object: &Object, all: &Listing) -> Result<bool> {
    let ends_in_slash = name.is_empty() || name.ends_with('/');
    if object.size > 0 {
        let is_placeholder = root.service == Service::Google && object.size == PLACEHOLDER_BYTES;
        return Ok(object.is_folder || (ends_in_slash && is_placeholder));
    }
    let is_named_so = ends_in_slash || name.ends_with("_$folder$");
    if is_named_so || object.is_folder || has_children(name, all) {
        return Ok(true);
    }
    if !matches!(root.service, Service::Azure { .. }) {
        return Ok(false);
    }
    // Only its metadata tells an empty folder from an empty file.
    Ok(match store::head(&root.join(name))? {
        Lookup::Found(object) => object.is_folder,
        // object_store says this of a directory.
        Lookup::Missing => true,
        Lookup::Forbidden(_) => false,
    })
}

fn has_children(name: &str, objects: &Listing) -> bool {
    let prefix = format!("{name}/");
    let next = objects.range(prefix.clone()..).next();
    next.is_some_and(|(next, _)| next.starts_with(&prefix))
}

fn refuse_unfinished_export(root: &Address, name: &str, objects: &Listing) -> Result<()> {
    let parent = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
    let is_export = objects.contains_key(&format!("{parent}{LEDGER}"));
    if is_export && !objects.contains_key(&format!("{parent}{SUCCESS}")) {
        let message = format!("{} is an export that did not finish", root.join(parent));
        return Err(Error::new(message).hint("run the pipeline that writes it again"));
    }
    Ok(())
}

//! Makes the restore page, which is one file, from the folder `page`.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};

fn script_of(files: &[PathBuf]) -> io::Result<String> {
    let texts = files.iter().map(fs::read_to_string).collect::<io::Result<Vec<_>>>()?;
    // The page has no room for indentation and comments. No string in the scripts spans lines.
    let lines = texts.iter().flat_map(|text| text.lines()).map(str::trim);
    let code = Vec::from_iter(lines.filter(|line| !line.is_empty() && !is_comment(line)));
    let script = format!("\"use strict\";\n{}", code.join("\n"));
    // Either would end the element, or keep it from ending.
    assert!(!script.contains("</script") && !script.contains("<!--"));
    Ok(script)
}

fn is_comment(line: &str) -> bool {
    let is_in_block =
        line.starts_with("/**") || line == "*" || line.starts_with("* ") || line == "*/";
    line.starts_with("//")
        || (is_in_block && line.find("*/").is_none_or(|end| end + 2 == line.len()))
}

fn files_in(folder: &str) -> io::Result<Vec<PathBuf>> {
    let entries = fs::read_dir(Path::new("page").join(folder))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|it| it == "js"));
    files.sort();
    Ok(files)
}

fn hash_source(text: &str) -> String {
    format!("'sha256-{}'", BASE64_STANDARD.encode(Sha256::digest(text)))
}

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=page");
    let style = fs::read_to_string("page/page.css")?;
    let script = script_of(&[files_in("reader")?, files_in("interface")?].concat())?;
    let worker = script_of(&files_in("worker")?)?;
    let wasm = miniz_oxide::deflate::compress_to_vec_zlib(&fs::read("page/reader.wasm")?, 9);
    // It allows no script but the page's own, and no connection. A blob is a file that was chosen.
    let policy = format!(
        "default-src 'none'; script-src {} 'wasm-unsafe-eval' blob:; worker-src blob:; style-src {}; \
         connect-src blob:; img-src data:; base-uri 'none'; form-action 'none'",
        hash_source(&script),
        hash_source(&style),
    );
    let parts = [
        ("policy", policy),
        ("style", style),
        ("wasm", BASE64_STANDARD.encode(wasm)),
        ("worker", worker),
        ("script", script),
    ];
    let (template, mut page) = (fs::read_to_string("page/page.html")?, String::new());
    let mut rest = &template[..];
    for (name, part) in parts {
        let (before, after) = rest.split_once(&format!("{{{{{name}}}}}")).expect(name);
        page.extend([before, &part]);
        rest = after;
    }
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("page.html"), page + rest)
}

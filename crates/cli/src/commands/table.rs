//! `tercet table`.

use std::io::{self, BufWriter, Write};

use clap::Args;
use serde_json::{Value, json};
use tercet_archive::Codec;

use crate::args::RecodingArgs;
use crate::outcome::{Outcome, Status};
use crate::words;

const EXAMPLES: &str = "\
Examples:
  tercet table --scheme binomial --width 3
  tercet table --scheme mv2 --width 32 --json";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct TableArgs {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub recoding: RecodingArgs,
}

pub fn run(args: &TableArgs) -> Outcome {
    let codec = args.recoding.codec(1)?;
    let mut out = BufWriter::new(io::stdout().lock());
    if args.json {
        writeln!(out, "{}", to_json(&codec))?;
    } else {
        out.write_all(to_text(&codec).as_bytes())?;
    }
    out.flush()?;
    Ok(Status::Done)
}

fn to_text(codec: &Codec) -> String {
    let table =
        codec.rows().map_or("Above width 16 there are too many rows to print.\n".into(), |rows| {
            let titles = ["symbol", "class", "flag", "core", "P"]
                .into_iter()
                .take(2 + codec.channel_count());
            let or_dash = |bits: String| if bits.is_empty() { "-".to_owned() } else { bits };
            let rows = rows.map(|row| {
                let cells = [
                    row.symbol.to_string(),
                    row.class.to_string(),
                    row.flag.to_string(),
                    row.core.to_string(),
                ];
                cells
                    .into_iter()
                    .map(or_dash)
                    .chain(row.p.map(|p| u8::from(p).to_string()))
                    .collect()
            });
            words::columns(
                &[titles.map(String::from).collect()].into_iter().chain(rows).collect::<Vec<_>>(),
            )
        });
    let ratio = codec.core_ratio();
    format!(
        "{}, width {}, {} flags\n{table}k = {ratio} = {:.4}. This is the core's share of the input. The other channels add to it.\n",
        codec.scheme(),
        codec.width(),
        codec.flag_form(),
        ratio.to_f64()
    )
}

fn to_json(codec: &Codec) -> Value {
    let rows = codec.rows().into_iter().flatten().map(|row| {
        json!({
            "symbol": row.symbol.to_string(),
            "class": row.class,
            "flag": row.flag.to_string(),
            "core": row.core.to_string(),
            "p": row.p.map(u8::from),
        })
    });
    json!({
        "scheme": codec.scheme().to_string(),
        "width": codec.width(),
        "flag_form": codec.flag_form().to_string(),
        "core_ratio": codec.core_ratio().to_f64(),
        "core_fraction": codec.core_ratio().to_string(),
        "rows": rows.collect::<Vec<_>>(),
    })
}

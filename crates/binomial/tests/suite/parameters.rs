//! Scheme texts and codec parameters: what is accepted, and what each refusal says.

use tercet_binomial::{Codec, FlagForm, Scheme};

fn refusal(scheme: &str, width: u32, form: FlagForm, rounds: u32) -> String {
    let codec = scheme.parse().and_then(|scheme| Codec::new(scheme, width, form, rounds));
    codec.unwrap_err().to_string()
}

#[test]
fn a_scheme_displays_as_it_was_written() {
    let widest = "clone:A64x18446744073709551616";
    for text in ["exact", "binomial", "binomial2", "mv2", "clone:A5,B3,A8x168", widest] {
        assert_eq!(text.parse::<Scheme>().unwrap().to_string(), text);
    }
}

#[test]
fn other_spellings_of_an_alphabet_are_refused() {
    for name in
        ["a8", "A08", "A+8", "A0", "A", " A8", "A8x", "A8x0", "A8x01", "A8x2x2", "C8", "é", ""]
    {
        let message = refusal(&format!("clone:A1,{name}"), 8, FlagForm::Binary, 1);
        assert!(message.starts_with(&format!("{name:?} is not an alphabet")), "{message}");
    }
}

#[test]
fn refusals_say_what_is_wrong() {
    let too_long = format!("clone:{}", ["A1"; 257].join(","));
    for (scheme, width, rounds, expected) in [
        ("Exact", 8, 1, "unknown scheme \"Exact\""),
        ("mv2", 1, 1, "2 to 64 bits, not 1"),
        ("mv2", 65, 1, "2 to 64 bits, not 65"),
        ("mv2", 8, 0, "1 to 32, not 0"),
        ("exact", 8, 33, "1 to 32, not 33"),
        ("exact", 7, 1, "width 8 only, not 7"),
        ("clone:", 8, 1, "1 to 256 alphabets, not 0"),
        (&too_long, 8, 1, "1 to 256 alphabets, not 257"),
        ("clone:A9x256", 8, 1, "A9x256 does not fit width 8"),
        ("clone:B4000000000", 8, 1, "its number must be 1 to 8"),
        ("clone:B3x57,A8x199", 8, 1, "B3x57 asks for more words than the 56 it has"),
        ("clone:A7,B3", 8, 1, "hold 184 words but width 8 has 256 symbols: 72 too few"),
        ("clone:A8,B8", 8, 1, "2 too many"),
        ("clone:A64,A64", 64, 1, "18446744073709551616 too many"),
    ] {
        let message = refusal(scheme, width, FlagForm::Binary, rounds);
        assert!(message.contains(expected), "{message}");
    }
    assert!(refusal("exact", 8, FlagForm::Unary, 1).contains("no unary flags"));
    assert!("ternary".parse::<FlagForm>().unwrap_err().to_string().contains("binary or unary"));
}

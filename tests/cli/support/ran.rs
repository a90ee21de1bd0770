//! A finished run, and what a test may assert of it without depending on its wording.

use std::process::Output;

use serde_json::Value;

#[derive(Debug)]
pub struct Ran {
    pub command: String,
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    pub fn of(command: &str, output: Output) -> Self {
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert!(
            !stderr.contains("panicked") && !stderr.contains("internal error"),
            "{command}: {stderr}"
        );
        Self { command: command.into(), code: output.status.code(), stdout: output.stdout, stderr }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }

    /// One value for each line.
    pub fn json_lines(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    fn said(&self) -> String {
        format!("`{}` said:\n{:.3000}{}", self.command, self.text(), self.stderr)
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.said());
        self
    }

    /// The JSON has `expected` at a pointer such as `/pieces/0/status`.
    #[track_caller]
    pub fn reports(self, pointer: &str, expected: impl Into<Value>) -> Self {
        assert_eq!(self.json().pointer(pointer), Some(&expected.into()), "{}", self.said());
        self
    }

    /// Standard output has a name: a path, a piece, a label, a flag or a number.
    #[track_caller]
    pub fn shows(self, name: &str) -> Self {
        assert!(has_name(&self.text(), name), "no {name:?}; {}", self.said());
        self
    }

    /// Standard error has the name anywhere.
    #[track_caller]
    pub fn names(self, name: &str) -> Self {
        assert!(has_name(&self.stderr, name), "no {name:?}; {}", self.said());
        self
    }

    /// The error itself has the name, and not just a warning before it or a hint after it.
    #[track_caller]
    pub fn blames(self, name: &str) -> Self {
        let from_error = self.stderr.lines().skip_while(|line| !line.starts_with("error: "));
        let mut error = from_error.take_while(|line| !line.starts_with("hint: "));
        assert!(error.any(|line| has_name(line, name)), "no error on {name:?}; {}", self.said());
        self
    }

    /// How many warnings have the name.
    pub fn warnings_of(&self, name: &str) -> usize {
        self.warnings().filter(|line| has_name(line, name)).count()
    }

    pub fn warnings(&self) -> impl Iterator<Item = &str> {
        self.stderr.lines().filter(|line| line.starts_with("warning: "))
    }

    #[track_caller]
    pub fn warns_of(self, name: &str) -> Self {
        assert!(self.warnings_of(name) > 0, "no warning of {name:?}; {}", self.said());
        self
    }

    #[track_caller]
    pub fn warns(self, count: usize) -> Self {
        assert_eq!(self.warnings().count(), count, "{}", self.said());
        self
    }

    /// The commands that the hints offer to paste.
    pub fn hinted_commands(&self) -> Vec<String> {
        let said = self.text() + &self.stderr;
        let hints = said.lines().filter(|line| line.starts_with("hint: "));
        hints.filter_map(|hint| Some(hint[hint.find(": tercet ")? + 2..].to_owned())).collect()
    }

    /// The first hinted command that has `part` in it.
    #[track_caller]
    pub fn hint(&self, part: &str) -> String {
        let found = self.hinted_commands().into_iter().find(|command| command.contains(part));
        found.unwrap_or_else(|| panic!("no hint with {part:?}; {}", self.said()))
    }

    #[track_caller]
    pub fn hints_at_no(self, part: &str) -> Self {
        let is_hinted = self.hinted_commands().iter().any(|command| command.contains(part));
        assert!(!is_hinted, "a hint with {part:?}; {}", self.said());
        self
    }

    /// Pins wording. It is for other programs, and for causes that need a server or another
    /// system, and so cannot be in a snapshot.
    #[track_caller]
    pub fn tells(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "no {words:?}; {}", self.said());
        self
    }
}

/// Whether `name` stands in `text`, and not just inside a longer word or number.
fn has_name(text: &str, name: &str) -> bool {
    let joins = |left: &str, right: &str| {
        left.ends_with(char::is_alphanumeric) && right.starts_with(char::is_alphanumeric)
    };
    let is_in = |text: &str| {
        let mut starts = text.match_indices(name).map(|(at, _)| at);
        starts.any(|at| !joins(&text[..at], name) && !joins(name, &text[at + name.len()..]))
    };
    // The tests write paths with `/`, where Windows prints `\`.
    is_in(text) || (cfg!(windows) && is_in(&text.replace('\\', "/")))
}

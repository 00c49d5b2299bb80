//! Who may write through a server that can tell people apart.

use fieldloop_blocks::text::Problem;
use subtle::ConstantTimeEq;

const SHORTEST_TOKEN: usize = 16;

/// The names of those who may write, each with a token. The default is nobody.
#[derive(Clone, Default)]
pub struct Operators(Vec<(String, String)>);

impl Operators {
    /// One operator, and the random token that was drawn for them.
    pub fn draw(name: &str) -> Result<(Self, String), Problem> {
        let mut octets = [0; 16];
        getrandom::fill(&mut octets)
            .map_err(|error| Problem::new(format!("cannot draw a token: {error}"), "give --tokens FILE"))?;
        let token = format!("{:032x}", u128::from_ne_bytes(octets));
        Ok((Self(vec![(name.to_owned(), token.clone())]), token))
    }

    /// Reads lines of `NAME TOKEN`. A line that starts with `#` is a comment. No message repeats a token.
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let mut operators: Vec<(String, String)> = Vec::new();
        let lines =
            (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        for (number, line) in lines {
            let wrong = |cause: &str, remedy: &str| Err(Problem::new(cause, remedy).of(format_args!("line {number}")));
            let [name, token] = line.split_whitespace().collect::<Vec<_>>()[..] else {
                return wrong("it is not two words", "write NAME TOKEN");
            };
            if name.len() > 32 || name.contains(char::is_control) {
                return wrong("the name cannot go into the journal", "use up to 32 printable characters");
            }
            if token.len() < SHORTEST_TOKEN || !token.bytes().all(|octet| octet.is_ascii_graphic()) {
                return wrong("the token is too short, or not ASCII", "take one from `openssl rand -hex 16`");
            }
            if operators.iter().any(|(_, known)| known == token) {
                return wrong("somebody else has this token", "give each operator their own");
            }
            operators.push((name.to_owned(), token.to_owned()));
        }
        if operators.is_empty() {
            return Err(Problem::new("it names no operator", "write a line NAME TOKEN, or use --read-only"));
        }
        Ok(Self(operators))
    }

    /// Whether nobody may write.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The name of the operator who has this token.
    pub fn holder(&self, token: &[u8]) -> Option<&str> {
        self.0.iter().find(|(_, known)| known.as_bytes().ct_eq(token).into()).map(|(name, _)| name.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_tokens_is_checked_and_never_quoted() {
        let operators = Operators::parse("# shifts\r\n\nday 0123456789abcdef\r\n  night  fedcba9876543210  ").unwrap();
        assert_eq!(operators.holder(b"fedcba9876543210"), Some("night"));
        assert_eq!([operators.holder(b""), operators.holder(b"0123456789abcde")], [None, None]);
        let twice = "a secret0123456789\nb secret0123456789";
        for (text, cause) in
            [("", "no operator"), ("secret", "two words"), ("a secret", "too short"), (twice, "line 2")]
        {
            let problem = Operators::parse(text).err().unwrap().to_string();
            assert!(problem.contains(cause) && !problem.contains("secret"), "{problem}");
        }
    }
}

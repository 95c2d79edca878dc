//! Lines at the foot of a terminal that are redrawn in place.

use console::{Term, truncate_str};

/// What was last drawn on standard output.
pub struct Live {
    terminal: Option<Term>,
    drawn_lines: usize,
}

impl Default for Live {
    fn default() -> Self {
        let terminal = Some(Term::stdout()).filter(|term| term.is_term() && !console::is_dumb());
        Self { terminal, drawn_lines: 0 }
    }
}

impl Live {
    /// Whether standard output is a terminal that can move its cursor.
    pub fn is_possible(&self) -> bool {
        self.terminal.is_some()
    }

    /// How many lines can be drawn.
    pub fn height(&self) -> usize {
        self.size().0.saturating_sub(1)
    }

    /// Replaces what was drawn. Lines are cut to the screen, since one that wrapped or scrolled
    /// away could not be erased.
    pub fn draw(&mut self, lines: &[String], out: &mut Vec<u8>) {
        self.erase(out);
        let width = self.size().1.saturating_sub(1).max(1);
        for line in lines.iter().take(self.height()) {
            out.extend(truncate_str(line, width, "…").as_bytes());
            out.push(b'\n');
            self.drawn_lines += 1;
        }
    }

    /// Removes what was drawn, and any `^C` echoed after it.
    pub fn erase(&mut self, out: &mut Vec<u8>) {
        if self.drawn_lines > 0 {
            out.extend(format!("\r\x1b[{}A\x1b[J", self.drawn_lines).as_bytes());
            self.drawn_lines = 0;
        }
    }

    fn size(&self) -> (usize, usize) {
        let (height, width) = self.terminal.as_ref().map_or((0, 0), Term::size);
        (height.into(), width.into())
    }
}

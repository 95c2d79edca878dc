//! The statements that leave the database alone: `SET`, `SHOW` of a setting, `CANCEL`, `BEGIN`.

use pcube_model::{Error, ErrorCode, Result, Value};
use pcube_sql::{SettingName, Statement, Transaction};

use super::{Execution, show::text};

impl Execution<'_> {
    /// Carries one out, and gives its command tag.
    pub(super) fn change_session(&mut self, statement: Statement) -> Result<&'static str> {
        match statement {
            Statement::Empty => Ok(""),
            Statement::Set(settings) => {
                settings.into_iter().for_each(|setting| setting.apply(&mut self.session.limits));
                Ok("SET")
            }
            Statement::SetVariable { name, value } => {
                self.session.variables.extend(value.map(|value| (name, value)));
                Ok("SET")
            }
            Statement::Cancel(id) if self.coordinator.cancel(id) => Ok("CANCEL"),
            Statement::Cancel(id) => {
                Err(Error::invalid(format!("no statement {id} is running here; see SHOW QUERIES")))
            }
            Statement::Transaction(Transaction::Begin) => Ok("BEGIN"),
            Statement::Transaction(Transaction::Commit) => Ok("COMMIT"),
            Statement::Transaction(Transaction::Rollback) => Ok("ROLLBACK"),
            _ => Err(Error::new(ErrorCode::Unsupported, "this statement is not supported")),
        }
    }

    pub(super) fn settings(&self, names: &[SettingName]) -> Vec<Vec<Value>> {
        vec![names.iter().map(|name| text(name.show(&self.session.limits))).collect()]
    }

    pub(super) fn variable(&self, name: &str) -> Result<Vec<Vec<Value>>> {
        let value =
            self.session.variables.get(name).ok_or_else(|| pcube_sql::unknown_option(name))?;
        Ok(vec![vec![text(value)]])
    }
}

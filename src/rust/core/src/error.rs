//! Failures carry positions, not prose: R words them with the user's own names.

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("interrupted")]
    Interrupted,
    #[error("the respondents say nothing of column {column} in model {model}")]
    Unidentified { model: usize, column: usize },
    #[error("no respondent has weight")]
    NoRespondent,
    #[error("model {model} has no valid fit")]
    NoFit { model: usize },
    #[error("no weights meet the constraint of model {model:?}")]
    NoCalibration { model: Option<usize> },
    #[error("every donor is used up before row {row}")]
    DonorsExhausted { row: usize },
    #[error("a replicate has a negative weight")]
    NegativeWeight,
    #[error("an iteration does not settle")]
    Unsettled,
    #[error("the rules combine in too many ways")]
    Intricate,
    #[error("the numbers overflow")]
    Overflow,
    #[error("class {class}: {source}")]
    InClass { class: usize, source: Box<Error> },
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn in_class(self, class: usize) -> Self {
        if self == Self::Interrupted {
            self
        } else {
            Self::InClass { class, source: Box::new(self) }
        }
    }

    /// Renumbers a failure that a lone model reported of itself.
    pub(crate) fn in_model(self, model: usize) -> Self {
        match self {
            Self::Unidentified { column, .. } => Self::Unidentified { model, column },
            Self::NoFit { .. } => Self::NoFit { model },
            Self::Interrupted
            | Self::NoRespondent
            | Self::NoCalibration { .. }
            | Self::DonorsExhausted { .. }
            | Self::NegativeWeight
            | Self::Unsettled
            | Self::Intricate
            | Self::Overflow
            | Self::InClass { .. } => self,
        }
    }
}

//! A study for rows that its caller gives, and the names by which the caller knows its columns.

use super::Study;
use super::design::given_input;
use crate::input::{Checked, Diagnostic};
use crate::sampling::methods::Baseline;
use crate::sampling::{Copula, Design, Method};

impl Study {
    fn is_calibrated(&self, parameter: &str) -> bool {
        self.questions.calibrated.iter().any(|entry| entry.name.text == parameter)
    }

    /// Each parameter that can be given a value, with its baseline. A calibrated one cannot.
    pub fn parameters(&self) -> impl Iterator<Item = (&str, f64)> {
        let all = self.model.parameters.iter().map(|each| (each.name.as_str(), each.value));
        all.filter(|(name, _)| !self.is_calibrated(name))
    }

    /// The parameters that the design varies.
    pub fn inputs(&self) -> impl Iterator<Item = &str> {
        self.design.inputs.iter().map(|input| input.name.as_str())
    }

    /// What is computed in each sample: the calibrated parameters, and then the entries of `[outputs]`.
    pub fn outputs(&self) -> impl Iterator<Item = &str> {
        let calibrated = self.questions.calibrated.iter().map(|entry| &entry.name);
        calibrated.chain(self.outputs.iter().map(|output| &output.name)).map(|name| &*name.text)
    }

    fn check_input(&self, name: &str) -> Checked<()> {
        self.model.find_parameter(name)?;
        let (fault, help) = if self.is_calibrated(name) {
            (
                "is calibrated, so it cannot be given",
                "give its target instead, or remove it from [calibrate]",
            )
        } else if ["sample", "status"].contains(&name) {
            ("is the name of a column that the results have of their own", "rename the parameter")
        } else if self.inputs().any(|earlier| earlier == name) {
            ("is given twice", "give each parameter once")
        } else {
            return Ok(());
        };
        Err(Diagnostic::new(format!("`{name}` {fault}")).help(help))
    }

    /// The study with these inputs in place of its own, and without analyses. It draws no rows.
    pub(crate) fn with_inputs<'a>(&self, names: impl Iterator<Item = &'a str>) -> Checked<Self> {
        let (method, copula) = (Method::new(Baseline), Copula::default());
        let design = Design { method, inputs: Vec::new(), samples: 1, seed: 0, copula };
        let mut study =
            Self { design, correlations: Vec::new(), analyses: Vec::new(), ..self.clone() };
        for name in names {
            study.check_input(name)?;
            study.design.inputs.push(given_input(name, (0.0, 1.0)));
        }
        study.outputs.iter().try_for_each(|output| study.check_column(output))?;
        Ok(study)
    }
}

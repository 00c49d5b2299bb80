//! A quadratic programme in the form that the optimiser needs, and its translation for Clarabel.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus};

/// Sound problems take about 15.
const MOST_ITERATIONS: u32 = 100;
/// Numbers beyond this leave no digits for the moves.
const LARGEST: f64 = 1e15;

/// The entries of a sparse matrix, column by column.
#[derive(Default)]
struct Columns(Vec<Vec<(usize, f64)>>);

impl Columns {
    fn matrix(&self, rows: usize) -> CscMatrix {
        let mut starts = vec![0];
        self.0.iter().for_each(|column| starts.push(starts[starts.len() - 1] + column.len()));
        let (positions, values) = self.0.iter().flatten().copied().unzip();
        CscMatrix::new(rows, self.0.len(), starts, positions, values)
    }
}

/// Least squares in `x`, under linear bounds. A *row* is a linear function of `x`, given by its coefficients.
pub(crate) struct Programme {
    unknowns: usize,
    /// The upper triangle of the Hessian: a dense column for each unknown, then a sparse one for each soft bound.
    hessian: Columns,
    gradient: Vec<f64>,
    bounded: Columns,
    bounds: Vec<f64>,
}

impl Programme {
    pub(crate) fn new(unknowns: usize) -> Self {
        Self {
            unknowns,
            hessian: Columns((0..unknowns).map(|column| (0..=column).map(|row| (row, 0.0)).collect()).collect()),
            gradient: vec![0.0; unknowns],
            bounded: Columns(vec![Vec::new(); unknowns]),
            bounds: Vec::new(),
        }
    }

    /// Adds the cost `weight × (row - target)²`.
    pub(crate) fn attract(&mut self, row: &[f64], target: f64, weight: f64) {
        for (column, coefficient) in nonzero(row).filter(|_| weight > 0.0) {
            self.gradient[column] -= weight * coefficient * target;
            for ((_, entry), other) in self.hessian.0[column].iter_mut().zip(row) {
                *entry += weight * coefficient * other;
            }
        }
    }

    /// Keeps a row between two bounds, of which either may be infinite.
    pub(crate) fn confine(&mut self, row: &[f64], bounds: (f64, f64)) {
        self.confine_entries(nonzero(row), bounds);
    }

    /// Adds the cost `weight × excess²`, for a row's excess over its bounds. That is the least squared distance to a
    /// further unknown that is confined to them, which takes one dense column where two slacks would take two rows.
    pub(crate) fn discourage(&mut self, row: &[f64], bounds: (f64, f64), weight: f64) {
        if weight == 0.0 || !(bounds.0.is_finite() || bounds.1.is_finite()) || nonzero(row).next().is_none() {
            return;
        }
        self.attract(row, 0.0, weight);
        let own = self.gradient.len();
        let coupling = nonzero(row).map(|(position, coefficient)| (position, -weight * coefficient));
        self.hessian.0.push(coupling.chain([(own, weight)]).collect());
        self.gradient.push(0.0);
        self.bounded.0.push(Vec::new());
        self.confine_entries([(own, 1.0)].into_iter(), bounds);
    }

    fn confine_entries(&mut self, entries: impl Iterator<Item = (usize, f64)> + Clone, (low, high): (f64, f64)) {
        for (sign, bound) in [(1.0, high), (-1.0, -low)].into_iter().filter(|(_, bound)| *bound < LARGEST) {
            let row = self.bounds.len();
            entries.clone().for_each(|(column, coefficient)| self.bounded.0[column].push((row, sign * coefficient)));
            self.bounds.push(bound);
        }
    }

    /// The best `x`; `None` if none is found.
    pub(crate) fn solve(&self) -> Option<Vec<f64>> {
        if self.unknowns == 0 {
            return Some(Vec::new());
        }
        let (hessian, bounded) = (self.hessian.matrix(self.gradient.len()), self.bounded.matrix(self.bounds.len()));
        let numbers = [&hessian.nzval, &bounded.nzval, &self.gradient, &self.bounds];
        numbers.into_iter().flatten().all(|number| number.abs() < LARGEST).then_some(())?;
        let cones = [NonnegativeConeT(self.bounds.len())];
        // Refinement doubles the time, and is needed only where weights differ by many powers of ten.
        [false, true].into_iter().find_map(|iterative_refinement_enable| {
            let settings = DefaultSettings {
                verbose: false,
                max_iter: MOST_ITERATIONS,
                iterative_refinement_enable,
                ..DefaultSettings::default()
            };
            let mut solver =
                DefaultSolver::new(&hessian, &self.gradient, &bounded, &self.bounds, &cones, settings).ok()?;
            solver.solve();
            let status = solver.solution.status;
            let solved =
                status == SolverStatus::Solved || (iterative_refinement_enable && status == SolverStatus::AlmostSolved);
            solved.then(|| solver.solution.x[..self.unknowns].to_vec())
        })
    }
}

fn nonzero(row: &[f64]) -> impl Iterator<Item = (usize, f64)> + Clone {
    row.iter().copied().enumerate().filter(|(_, coefficient)| *coefficient != 0.0)
}

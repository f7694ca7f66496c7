//! Polyhedral cones in double description, converted by Chernikova's algorithm.
//!
//! The same conversion leads from constraints to generators and back, since each side describes
//! the dual of the other.

use crate::numeric::{Number, charge, work};

/// Coprime integers.
pub(super) type Vector = Vec<Number>;

/// The limits at which a conversion gives up: on its rays at any time, and on its steps of work.
const MOST_RAYS: usize = 256;
const MOST_WORK: u64 = 200_000;

/// The sums of any multiples of the lines and nonnegative multiples of the rays.
#[derive(Default)]
pub(super) struct Cone {
    pub lines: Vec<Vector>,
    pub rays: Vec<Vector>,
}

struct Ray {
    vector: Vector,
    /// A bit for each inequality so far that the ray satisfies with equality.
    saturated: u128,
}

impl Cone {
    /// The minimal description of the vectors whose product with each line is zero and with each
    /// ray is at least zero, or `None` if that is too large.
    pub fn dual(&self, size: usize) -> Option<Cone> {
        if self.rays.len() >= u128::BITS as usize {
            return None;
        }
        let deadline = work() + MOST_WORK;
        let unit = |axis| (0..size).map(|at| i32::from(at == axis).into()).collect();
        let mut lines: Vec<Vector> = (0..size).map(unit).collect();
        let mut rays: Vec<Ray> = Vec::new();
        for normal in &self.lines {
            split_off_line(&mut lines, &mut rays, normal);
        }
        let dimension = lines.len();
        for (index, normal) in self.rays.iter().enumerate() {
            let bit = 1 << index;
            if let Some(vector) = split_off_line(&mut lines, &mut rays, normal) {
                rays.iter_mut().for_each(|ray| ray.saturated |= bit);
                rays.push(Ray { vector, saturated: bit - 1 });
            } else {
                rays = cut(rays, normal, bit, dimension - lines.len(), deadline)?;
            }
        }
        Some(Cone { lines, rays: rays.into_iter().map(|ray| ray.vector).collect() })
    }
}

/// If some line crosses the hyperplane of `normal`, moves all else onto the hyperplane along that
/// line, and returns its half on the positive side.
fn split_off_line(lines: &mut Vec<Vector>, rays: &mut [Ray], normal: &Vector) -> Option<Vector> {
    let mut line = lines.remove(lines.iter().position(|line| !dot(line, normal).is_zero())?);
    if dot(&line, normal).is_negative() {
        line.iter_mut().for_each(|entry| *entry = -&*entry);
    }
    let height = dot(&line, normal);
    for vector in lines.iter_mut().chain(rays.iter_mut().map(|ray| &mut ray.vector)) {
        *vector = combine(&height, vector, &-dot(vector, normal), &line);
    }
    Some(line)
}

/// Cuts a pointed cone of at most `dimension` dimensions with the half-space of `normal`.
fn cut(
    rays: Vec<Ray>,
    normal: &Vector,
    bit: u128,
    dimension: usize,
    deadline: u64,
) -> Option<Vec<Ray>> {
    let heights: Vec<Number> = rays.iter().map(|ray| dot(&ray.vector, normal)).collect();
    let on_side =
        |test: fn(&Number) -> bool| rays.iter().zip(&heights).filter(move |(_, h)| test(h));
    let mut result = Vec::new();
    for (inside, above) in on_side(Number::is_positive) {
        charge(rays.len() / 8);
        for (outside, below) in on_side(Number::is_negative) {
            // Two rays are adjacent if no third one saturates all that both do.
            let common = inside.saturated & outside.saturated;
            if (common.count_ones() as usize) + 2 < dimension {
                continue;
            }
            charge(rays.len() / 16);
            if rays.iter().filter(|ray| ray.saturated & common == common).nth(2).is_none() {
                let vector = combine(above, &outside.vector, &-below, &inside.vector);
                result.push(Ray { vector, saturated: common | bit });
            }
        }
        if work() > deadline || result.len() > MOST_RAYS {
            return None;
        }
    }
    for (mut ray, height) in rays.into_iter().zip(heights).filter(|(_, h)| !h.is_negative()) {
        ray.saturated |= if height.is_zero() { bit } else { 0 };
        result.push(ray);
    }
    (result.len() <= MOST_RAYS).then_some(result)
}

fn dot(a: &Vector, b: &Vector) -> Number {
    charge(1 + a.len() / 2);
    a.iter().zip(b).fold(Number::ZERO, |sum, (x, y)| sum + x * y)
}

/// `p * a + q * b`, divided by its greatest common divisor.
fn combine(p: &Number, a: &Vector, q: &Number, b: &Vector) -> Vector {
    charge(2 * a.len());
    let sum: Vector = a.iter().zip(b).map(|(x, y)| p * x + q * y).collect();
    let common = sum.iter().fold(Number::ZERO, |common, entry| entry.gcd(&common));
    if common.is_zero() { sum } else { sum.iter().map(|entry| entry / &common).collect() }
}

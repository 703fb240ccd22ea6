//! Puts definitions, or functions, in an order in which each follows those that it uses.

use rustc_hash::FxHashMap;

use crate::input::{Checked, Text};

/// Each item is a name with the names that it uses. `help` is for one that uses itself.
pub fn dependency_order(items: &[(&Text, Vec<&str>)], help: &str) -> Checked<Vec<usize>> {
    let numbers: FxHashMap<&str, usize> =
        items.iter().enumerate().map(|(i, (name, _))| (&*name.text, i)).collect();
    let needs = |index: usize| -> Vec<usize> {
        items[index].1.iter().filter_map(|name| numbers.get(name).copied()).collect()
    };
    let (mut order, mut started, mut done) =
        (Vec::new(), vec![false; items.len()], vec![false; items.len()]);
    let mut path = vec![(usize::MAX, (0..items.len()).rev().collect::<Vec<_>>())];
    while let Some((current, pending)) = path.last_mut() {
        match pending.pop() {
            Some(next) if done[next] => {}
            Some(next) if started[next] => {
                let cycle = path
                    .iter()
                    .map(|(index, _)| *index)
                    .skip_while(|&index| index != next)
                    .chain([next]);
                let cycle: Vec<&str> =
                    cycle.take(20).map(|index| items[index].0.text.as_str()).collect();
                return Err((items[next].0.span)
                    .error(format!(
                        "`{}` is defined in terms of itself: {}",
                        cycle[0],
                        cycle.join(" → ")
                    ))
                    .help(help));
            }
            Some(next) => {
                started[next] = true;
                path.push((next, needs(next)));
            }
            None => {
                if let Some(finished) = done.get_mut(*current) {
                    *finished = true;
                    order.push(*current);
                }
                path.pop();
            }
        }
    }
    Ok(order)
}

//! Strongly connected components of a dependency graph.

/// Groups the nodes that need each other, by the algorithm of Tarjan (1972). A group follows those
/// it needs.
pub fn components(needs: &[Vec<usize>]) -> Vec<Vec<usize>> {
    const UNSEEN: usize = usize::MAX;
    const PLACED: usize = usize::MAX - 1;
    let mut reach = vec![UNSEEN; needs.len()];
    let (mut groups, mut stack) = (Vec::new(), Vec::new());
    for root in 0..needs.len() {
        // Each entry: a node, its place on the stack, and the next of its needs to look at.
        let mut path =
            if reach[root] == UNSEEN { vec![(root, stack.len(), 0)] } else { Vec::new() };
        while let Some((node, place, next)) = path.pop() {
            if reach[node] == UNSEEN {
                reach[node] = place;
                stack.push(node);
            }
            match needs[node].get(next) {
                Some(&needed) if reach[needed] == UNSEEN => {
                    path.extend([(node, place, next), (needed, stack.len(), 0)])
                }
                Some(&needed) => {
                    reach[node] = reach[node].min(reach[needed]);
                    path.push((node, place, next + 1));
                }
                None if reach[node] == place => {
                    let mut group = stack.split_off(place);
                    group.iter().for_each(|&member| reach[member] = PLACED);
                    group.sort_unstable();
                    groups.push(group);
                }
                None => {}
            }
        }
    }
    groups
}

#[test]
fn groups_follow_those_they_need() {
    let needs = [vec![1], vec![2, 3], vec![0], vec![4], vec![3], vec![5, 0]];
    assert_eq!(components(&needs), [vec![3, 4], vec![0, 1, 2], vec![5]]);
}

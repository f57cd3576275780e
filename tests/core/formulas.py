"""Every energy and constraint as docs/terms.md states it, on districts that are sets of nodes."""

import math
import re
from fractions import Fraction
from functools import cache
from itertools import combinations
from types import SimpleNamespace

import networkx as nx


@cache
def trees_on(nodes):
    pairs = combinations(range(nodes), 2)
    return [links for links in combinations(pairs, nodes - 1) if nx.is_forest(nx.Graph(links))]


class Formulas:
    def __init__(self, graph, g, spec):
        self.graph, self.g, self.spec = graph, g, spec
        for name in ("people", "sum", "regions", "area", "perimeter", "cut_size", "function"):  # plans share districts
            setattr(self, name, cache(getattr(self, name)))
        self.ideal = self.people(g) / spec.districts
        self.levels, outer = [], [set(g)]
        for column in (*spec.whole, *[spec.merge] * (spec.merge is not None)):
            named = self.regions(column)
            groups = [*named, *({v} for v in set(g).difference(*named))]
            parts = [g.subgraph(group & region) for group in groups for region in outer]
            self.levels.append(outer := [found for part in parts for found in nx.connected_components(part)])

    def keeps_regions(self, plan):
        """The rules of whole, merge, within and freeze."""
        spec, kept = self.spec, []
        for column, regions in zip(spec.whole, self.levels, strict=False):
            pieces = [region & d for region in regions for d in plan if region & d]
            kept += [nx.is_connected(self.g.subgraph(piece)) for piece in pieces]
            kept += [len(pieces) - len(regions) <= spec.max_extra_pieces.get(column, spec.districts - 1)]
        if spec.merge:
            kept += [self.split(plan, spec.merge) == 0]
        if spec.within:
            kept += [len({self.graph.columns[spec.within][v] for v in d}) == 1 for d in plan]
        for label in spec.freeze:
            kept += [{v for v in self.g if self.graph.columns["reference_plan"][v] == label} in plan]
        return all(kept)

    def energy(self, plan):
        """J, which is infinite for a plan that breaks a constraint."""
        spec = self.spec
        kept = [getattr(self, rule.kind)(plan, rule) for rule in spec.constraint]
        kept += [spec.max_iso is None or max(map(self.isoperimetric, plan)) <= spec.max_iso]
        kept += [spec.max_splits is None or self.split(plan, spec.county_col) <= spec.max_splits]
        total = sum(term.weight * getattr(self, term.kind)(plan, term) for term in spec.energy)
        if spec.competitiveness:
            dem, rep, weight = re.split("[,=]", spec.competitiveness)
            total += float(weight) * self.competitiveness(plan, SimpleNamespace(dem=dem, rep=rep, power=1))
        total += spec.pop_weight * sum(abs(self.people(d) / self.ideal - 1) for d in plan)
        total += spec.cut_edge_weight * sum(map(self.cut_size, plan)) / 2
        total += spec.split_weight and spec.split_weight * self.split(plan, spec.county_col)
        total += spec.iso_weight and spec.iso_weight * sum(map(self.isoperimetric, plan))
        return total if all(kept) else math.inf

    def people(self, nodes):
        return sum((self.g.nodes[v]["pop"] for v in nodes), Fraction(0))

    def sum(self, column, nodes):
        return sum(self.graph.columns[column][v] for v in nodes)

    def regions(self, column):
        labels = self.graph.columns[column]
        return [frozenset(v for v in self.g if labels[v] == label) for label in set(labels) - {""}]

    def cut_size(self, *districts):
        return nx.cut_size(self.g, *districts)

    def function(self, source):
        scope = {}
        exec(source, {"math": math}, scope)
        (function,) = scope.values()
        return function

    def area(self, district):
        return sum(self.graph.geometry.area[v] for v in district)

    def perimeter(self, district):
        inner = sum(self.g.edges[edge]["length"] for edge in nx.edge_boundary(self.g, district))
        return inner + sum(self.graph.geometry.boundary[v] for v in district)

    def isoperimetric(self, district):
        return self.perimeter(district) ** 2 / self.area(district)

    def split(self, plan, column):
        return sum(not any(region <= d for d in plan) for region in self.regions(column))

    def shares(self, plan, term):
        return [self.sum(term.group, d) / (self.sum(term.total, d) if term.total else self.people(d)) for d in plan]

    # From here on, one method for each kind of table.

    def population(self, plan, term):
        return float(sum(abs(self.people(d) / self.ideal - 1) ** (2 if term.squared else 1) for d in plan))

    def splits(self, plan, term):
        return self.split(plan, term.column)

    def pieces(self, plan, term):
        return sum(bool(region & d) for region in self.regions(term.column) for d in plan)

    def opportunity(self, plan, term):
        return sum(max(0, term.target - share) for share in sorted(self.shares(plan, term))[-term.districts :])

    def hinge(self, plan, term):
        misses = [min((target - share for target in term.targets), key=abs) for share in self.shares(plan, term)]
        return sum(math.sqrt(max(0, -miss if term.inverse else miss)) for miss in misses)

    def group_districts(self, plan, rule):
        return sum(share > rule.target for share in self.shares(plan, rule)) >= rule.districts

    def performance(self, plan, term):
        def shortfall(district, stage):
            votes = [self.sum(column, district) for column in stage]
            return 1 - votes[0] / max(votes)

        by_election = [sorted(sum(shortfall(d, stage) for stage in e.stages) for d in plan) for e in term.elections]
        return sum(e.weight * sum(own[: term.districts]) for e, own in zip(term.elections, by_election, strict=True))

    def incumbents(self, plan, term):
        homes = [v for v in self.g for _ in range(int(self.graph.columns[term.column][v]))]
        return sum(any({u, v} <= d for d in plan) for u, v in combinations(homes, 2))

    def unpaired(self, plan, rule):
        return all(self.sum(rule.column, d) <= 1 for d in plan)

    def competitiveness(self, plan, term):
        votes = [(self.sum(term.dem, d), self.sum(term.rep, d)) for d in plan]
        return sum((abs(dem - rep) / (dem + rep) / 2 if dem + rep else 0.5) ** term.power for dem, rep in votes)

    def reference(self, plan, term):
        return float(sum(min(self.people(old - d) for d in plan) for old in self.regions(term.column)))

    def linking(self, plan, term):
        """By trying every set of so many cut edges."""
        shared = {(a, b): self.cut_size(plan[a], plan[b]) for a, b in combinations(range(len(plan)), 2)}
        return -math.log(sum(math.prod(shared[link] for link in links) for links in trees_on(len(plan))))

    def custom(self, plan, term):
        function = self.function(term.function)
        values = [function([self.sum(c, d) for c in term.tallies], self.area(d), self.perimeter(d)) for d in plan]
        return sum(sorted(values)[: term.districts])

    def max_isoperimetric(self, plan, rule):
        return all(self.isoperimetric(d) <= rule.most for d in plan)

    def max_splits(self, plan, rule):
        return self.split(plan, rule.column) <= rule.most

    def pack(self, plan, rule):
        return all(
            sum(d <= region for d in plan) >= math.floor(self.people(region) / self.ideal) - rule.slack
            for region in self.regions(rule.column)
        )

    def cap(self, plan, rule):
        return all(
            sum(bool(d & region) for d in plan) <= max(1, math.ceil(self.people(region) / self.ideal)) + rule.slack
            for region in self.regions(rule.column)
        )

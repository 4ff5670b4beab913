"""Short closed tours through points in a plane, in memory proportional to their number."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

NEIGHBOURS = 8
LONGEST_MOVED_RUN = 3
MIN_GAIN = 1e-9  # above rounding error, so that moves cannot cycle

Points = NDArray[np.float64]  # (n, 2)
Indices = NDArray[np.intp]


def short_tour(points: Points) -> Indices:
    """The order in which to visit `points`, a few percent longer than the best."""
    if len(points) < 4:
        return np.arange(len(points))
    return improve_tour(points, greedy_tour(points), nearest_neighbours(points))


def nearest_neighbours(points: Points) -> Indices:
    """For each of two or more distinct points, the nearest others, nearest first."""
    ranks = range(2, min(NEIGHBOURS + 1, len(points)) + 1)
    return KDTree(points).query(points, k=list(ranks))[1]


def greedy_tour(points: Points) -> Indices:
    """Join the nearest free ends of paths, never closing a loop, until one path is left."""
    links: list[list[int]] = [[] for _ in points]
    other_end = list(range(len(points)))
    ends = np.arange(len(points))
    paths = len(points)
    while paths > 1:
        near = ends[nearest_neighbours(points[ends])]
        starts, stops = np.repeat(ends, near.shape[1]), near.ravel()
        by_length = np.argsort(np.hypot(*(points[starts] - points[stops]).T), kind="stable")
        for start, stop in zip(starts[by_length].tolist(), stops[by_length].tolist(), strict=True):
            if len(links[start]) < 2 and len(links[stop]) < 2 and other_end[start] != stop:
                links[start].append(stop)
                links[stop].append(start)
                head, tail = other_end[start], other_end[stop]
                other_end[head], other_end[tail] = tail, head
                paths -= 1
        ends = ends[[len(links[end]) < 2 for end in ends.tolist()]]

    order = [int(ends[0])]
    while len(order) < len(points):
        (following,) = links[order[-1]]
        links[following].remove(order[-1])
        order.append(following)
    return np.array(order, np.intp)


def improve_tour(points: Points, order: Indices, neighbours: Indices) -> Indices:
    """Shorten a closed tour by 2-opt and Or-opt moves that link a city to one of its `neighbours`.

    A city is looked at again only when one of its edges has changed.
    """
    tour = _Tour(points, order, neighbours)
    waiting = deque(order.tolist())
    is_waiting = [True] * len(order)
    while waiting:
        city = waiting.popleft()
        is_waiting[city] = False
        for changed in tour.two_opt(city) or tour.or_opt(city):
            if not is_waiting[changed]:
                is_waiting[changed] = True
                waiting.append(changed)
    return tour.order


class _Tour:
    """A closed tour. Each move returns the cities whose edges it changed, or none."""

    def __init__(self, points: Points, order: Indices, neighbours: Indices) -> None:
        self.points = [tuple(point) for point in points.tolist()]
        self.neighbours = neighbours.tolist()
        self.size = len(order)
        self.order = order.astype(np.intp)
        self.places = np.argsort(order)
        # Memory views read single items several times faster than the arrays behind them.
        self.city_at, self.place_of = self.order.data, self.places.data

    def beside(self, city: int, direction: int) -> int:
        return self.city_at[(self.place_of[city] + direction) % self.size]

    def distance(self, city: int, other: int) -> float:
        return math.dist(self.points[city], self.points[other])

    def exchange(self, a: int, b: int, c: int, d: int) -> None:
        """Replace the edges a-b and c-d, which run the same way, with a-c and b-d."""
        if self.beside(a, 1) != b:
            a, b, c, d = b, a, d, c
        # Reversing b..c or d..a gives the same cycle; take one that does not wrap around.
        start, stop = sorted((self.place_of[a] + 1, self.place_of[c] + 1))
        self.order[start:stop] = self.order[start:stop][::-1]
        self.places[self.order[start:stop]] = np.arange(start, stop)

    def two_opt(self, city: int) -> tuple[int, ...]:
        """Swap an edge of `city` and an edge of a neighbour for two shorter ones."""
        distance = self.distance
        for direction in (1, -1):
            following = self.beside(city, direction)
            removed = distance(city, following)
            for near in self.neighbours[city]:
                gain = removed - distance(city, near)
                if gain <= 0:
                    break
                beyond = self.beside(near, direction)
                if gain + distance(near, beyond) - distance(following, beyond) > MIN_GAIN:
                    self.exchange(city, following, near, beyond)
                    return city, following, near, beyond
        return ()

    def or_opt(self, city: int) -> tuple[int, ...]:
        """Move a short run of cities that starts at `city` next to one of its neighbours."""
        distance = self.distance
        for direction in (1, -1):
            before, after = self.beside(city, -direction), city
            run = []
            for _ in range(min(LONGEST_MOVED_RUN, self.size - 3)):
                last, after = after, self.beside(after, direction)
                run.append(last)
                saved = distance(before, city) + distance(last, after) - distance(before, after)
                for near in self.neighbours[city]:
                    gain = saved - distance(city, near)
                    if gain <= 0:
                        break
                    if near in run:
                        continue
                    for side in (direction, -direction):
                        beyond = self.beside(near, side)
                        total = gain + distance(near, beyond) - distance(last, beyond)
                        if total > MIN_GAIN and beyond not in run:
                            left, right = (near, beyond) if side == direction else (beyond, near)
                            self.exchange(before, city, left, right)
                            self.exchange(before, left, after, last)
                            if left == near:
                                self.exchange(left, last, city, right)
                            return before, city, last, after, near, beyond
        return ()

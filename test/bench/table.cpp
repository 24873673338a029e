#include "test/bench/table.hpp"

#include <algorithm>
#include <chrono>
#include <iostream>

#include "userspace/base/format.hpp"

namespace tally::test {

std::vector<double> medians(size_t runs, const std::vector<Trial>& trials) {
  std::vector<std::vector<double>> samples(trials.size());
  for (size_t run = 0; run < runs; ++run) {
    for (size_t i = 0; i < trials.size(); ++i) samples[i].push_back(trials[i]());
  }
  std::vector<double> middles;
  for (std::vector<double>& series : samples) {
    std::sort(series.begin(), series.end());
    middles.push_back(series[runs / 2]);
  }
  return middles;
}

double seconds_for(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

void print_header() {
  std::cout << format_text("| Workload | tallyboot | Beside | Ratio | Goal |\n|---|---|---|---|---|\n");
}

void print(const Comparison& row) {
  const auto figure = [&](double value) {
    if (row.unit.empty()) return format_text("{:.0f}", value);
    return format_text("{:.{}f} {}", value, value < 10 ? 2 : 1, row.unit);
  };
  const double ratio = row.ours / row.peer;
  std::cout << format_text("| {} | {} | {}: {} | {:.2f} | {:.2f}{} |\n", row.workload, figure(row.ours),
                           row.peer_name, figure(row.peer), ratio, row.goal,
                           ratio <= row.goal ? "" : ", **missed**");
  std::fflush(stdout);
}

}  // namespace tally::test

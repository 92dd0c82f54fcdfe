#include "diagnose/label_search.hpp"

#include <algorithm>
#include <map>
#include <set>

#include "runs/statistics.hpp"

namespace r2b2 {

double Agreement::merit() const {
  constexpr double kWeight = 0.2;
  return accuracy + kWeight * std::max(likelihood, -1.0);
}

Agreement agreement(const std::vector<Guess>& guesses, const LabelMap& map) {
  constexpr double kHopeless = -1e4;
  constexpr double kAboveChance = 0.15;
  Agreement result;
  std::map<int, std::pair<double, double>> right_and_all;
  for (const Guess& guess : guesses) {
    const int output = map.output_of[guess.stated];
    const bool right = output >= 0 && guess.answer == output;
    result.right.push_back(right);
    result.accuracy += right ? 1 : 0;
    result.likelihood += result.likelihoods.emplace_back(
        output < 0 || guess.log_probabilities.empty() ? kHopeless
                                                      : guess.log_probabilities[output]);
    right_and_all[guess.stated].first += right ? 1 : 0;
    right_and_all[guess.stated].second += 1;
  }
  const double count = std::max(static_cast<double>(guesses.size()), 1.0);
  result.accuracy /= count;
  result.likelihood /= count;
  double sum = 0;  // Of per-class accuracies. A constant answer scores at most 1.
  for (const auto& [label, counts] : right_and_all) {
    sum += counts.first / counts.second;
  }
  const auto classes = static_cast<double>(right_and_all.size());
  result.class_accuracy = sum / std::max(classes, 1.0);
  result.tells_classes_apart = classes == 1 || sum > 1 + kAboveChance * classes;
  return result;
}

std::vector<LabelMap> usual_readings(const LabeledData& loaded) {
  using Order = LabelMap::Order;
  const Dataset& stated = loaded.stated;
  if (loaded.map.order == Order::kClasses || loaded.map.order == Order::kImageNet) {
    return {};
  }
  std::vector<Order> orders = {loaded.map.order};
  if (stated.label_kind == Dataset::Labels::kFolderNumbers) {
    orders = {Order::kNumbers, Order::kText};
  }
  std::vector<LabelMap> maps;
  std::set<std::vector<int>> seen = {loaded.data.labels};
  for (const Order order : orders) {
    for (const int offset : {0, 1, -1}) {
      LabelMap map = plain_map(stated, order, offset);
      std::vector<int> outputs = stated.labels;
      for (int& label : outputs) {
        label = map.output_of[label];
      }
      if (map.fits(stated, loaded.model.classifier->classes()) && seen.insert(outputs).second) {
        maps.push_back(std::move(map));
      }
    }
  }
  return maps;
}

std::optional<LabelMap> reading_by_answers(const std::vector<Guess>& guesses, const LabelMap& map) {
  std::map<std::pair<int, int>, int> confusion;
  for (const Guess& guess : guesses) {
    ++confusion[{guess.stated, guess.answer}];
  }
  std::vector<std::pair<std::pair<int, int>, int>> cells(confusion.begin(), confusion.end());
  std::stable_sort(cells.begin(), cells.end(),
                   [](const auto& a, const auto& b) { return a.second > b.second; });
  LabelMap moved{LabelMap::Order::kClasses, 0, std::vector(map.output_of.size(), -1)};
  std::set<int> taken;
  bool moves = false;
  for (const auto& [cell, count] : cells) {
    const auto [label, answer] = cell;
    const bool stays = answer == map.output_of[label];
    // Moving a class takes two images, since a single one would support any answer that it got.
    if ((stays || count > 1) && answer >= 0 && moved.output_of[label] < 0 &&
        taken.insert(answer).second) {
      moved.output_of[label] = answer;
      moves = moves || !stays;
    }
  }
  return moves ? std::optional(moved) : std::nullopt;
}

bool is_clearly_better(const Agreement& first, const Agreement& second) {
  std::vector<double> gains(first.likelihoods.size());
  std::ranges::transform(first.likelihoods, second.likelihoods, gains.begin(), std::minus<>());
  const Estimate gain = estimate(gains);
  return gain.error && gain.mean > 2 * *gain.error;
}

}  // namespace r2b2

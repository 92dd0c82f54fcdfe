#pragma once

#include "fit/kit_measurement.hpp"
#include "fit/move_game.hpp"
#include "report/report.hpp"

namespace r2b2 {

/// A sentence for the mild move, and one for the strong.
std::vector<std::string> moves_in_words(const MovePlan& plan);

/// What a fitted kit costs and buys. `dataset` is the name or path of the images.
Report report_fit(const GameResult& game, const KitMeasurement& measured, const FitOptions& options,
                  const std::string& dataset);

}  // namespace r2b2

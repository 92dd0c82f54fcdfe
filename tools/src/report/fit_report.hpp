#pragma once

#include "fit/kit_measurement.hpp"
#include "fit/move_game.hpp"
#include "report/report.hpp"

namespace r2b2 {

/// What a fitted kit costs and buys. `dataset` is the name or path of the images.
Report report_fit(const GameResult& game, const KitMeasurement& measured, const FitOptions& options,
                  const std::string& dataset);

}  // namespace r2b2

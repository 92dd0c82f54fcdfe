#pragma once

#include <string_view>

// The texts of Chart.js, report.js and report.css, which the build embeds.
namespace r2b2 {

std::string_view chart_library();
std::string_view report_script();
std::string_view report_style();

}  // namespace r2b2

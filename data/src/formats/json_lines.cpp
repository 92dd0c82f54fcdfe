#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "data/formats/csv.hpp"

#include "data/support/text.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// A JSON value as a table cell. A list of one value gives that value, and a nested structure gives
/// "{...}".
std::string json_cell(const nlohmann::json& whole) {
  const nlohmann::json& value = whole.is_array() && whole.size() == 1 ? whole.front() : whole;
  if (value.is_null() || value.is_string()) {
    return value.is_null() ? "" : trim(value.get<std::string>());
  }
  const bool flat = std::none_of(value.begin(), value.end(),
                                 [](const auto& each) { return each.is_structured(); });
  return flat ? value.dump() : "{...}";
}

}  // namespace

Csv read_json_lines(const std::filesystem::path& path) {
  constexpr std::size_t kMostBytes = std::size_t{256} << 20U;
  constexpr std::size_t kMostCells = 20'000'000;
  Csv table{path.string(), ',', {{1, {}}}};
  std::map<std::string, std::size_t> columns;
  const std::string text = read_text(path, kMostBytes);
  CsvRow row{1, {}};
  for (std::size_t start = 0, end = 0; start < text.size(); start = end + 1, ++row.line) {
    end = std::min(text.find('\n', start), text.size());
    const std::string line = trim(std::string_view(text).substr(start, end - start));
    if (line.empty()) {
      continue;
    }
    const auto object = nlohmann::json::parse(line, nullptr, false);
    if (!object.is_object()) {
      table.fail(row, "this is not a JSON object. JSON Lines has a whole one on each line.");
    }
    row.cells.clear();
    for (const auto& [key, value] : object.items()) {
      const auto [column, is_new] = columns.emplace(key, columns.size());
      if (is_new) {
        table.rows.front().cells.push_back(key);
      }
      if (const std::string cell = json_cell(value); !cell.empty()) {
        row.cells.resize(std::max(row.cells.size(), column->second + 1));
        row.cells[column->second] = cell;
      }
    }
    if (columns.size() * table.rows.size() > kMostCells) {
      throw InputError(fmt::format("{} has more than the limit of {} million cells", table.source,
                                   kMostCells / 1'000'000));
    }
    if (!row.cells.empty()) {
      table.rows.push_back(row);
    }
  }
  if (table.rows.size() == 1) {
    throw InputError(fmt::format("{} holds no rows", table.source));
  }
  return table;
}

}  // namespace r2b2

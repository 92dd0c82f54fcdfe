#pragma once

#include <string>
#include <vector>

namespace r2b2 {

struct Table {
  std::vector<std::string> header;
  std::vector<std::vector<std::string>> rows;
  /// So many columns on the left hold text. The rest hold numbers, and are set flush right.
  std::size_t text_columns = 1;

  [[nodiscard]] std::string as_text() const;
  [[nodiscard]] std::string as_csv() const;
};

}  // namespace r2b2

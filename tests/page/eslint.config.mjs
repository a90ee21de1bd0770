// Run it from the root of the repository: the patterns start there.

import js from "@eslint/js";
import globals from "globals";

const MAKES_MARKUP =
  "/^(innerHTML|outerHTML|insertAdjacentHTML|setHTMLUnsafe|parseHTMLUnsafe|srcdoc|" +
  "createContextualFragment|DOMParser|writeln)$/";
const message = "Text from a medium must never become markup.";

export default [
  js.configs.recommended,
  {
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  {
    files: ["crates/rescue/page/**/*.js"],
    languageOptions: { sourceType: "script", ecmaVersion: 2022 },
    rules: {
      // The scripts share one scope, which only tsc sees whole.
      "no-undef": "off",
      "no-unused-vars": ["error", { vars: "local" }],
      "no-new-func": "error",
      "no-restricted-properties": ["error", { object: "document", property: "write", message }],
      "no-restricted-syntax": [
        "error",
        { selector: `Identifier[name=${MAKES_MARKUP}]`, message },
        { selector: `Literal[value=${MAKES_MARKUP}]`, message },
      ],
    },
  },
  {
    files: ["tests/page/**/*.mjs"],
    // The tests hand functions to the browser.
    languageOptions: { globals: { ...globals.node, ...globals.browser } },
  },
];

// The bats-mcp plugin for Claude Code. It shows the budget, and lets the person add to it.
//
// The cap is the gateway's, and holds without this file. Under `bats-mcp run` that gateway is already there.
// Otherwise the plugin starts one, and lets no request go while it has none. The gateway words what is shown.

const REFRESH_MS = 3000
const RAISES_A_BUDGET = /bats[-_](mcp|clients)\b[^;|&\n]*\bsessions\b[^;|&\n]*\b(add|close|release)\b/
const A_PERSONS_INPUT = ['composer', 'bridge', 'sdk']

let config // How to start bats-mcp.
let screenUrl // Where the gateway says what to show.
let ownGateway // The process that this plugin started, with the conversation that it charges.
let connecting = Promise.resolve()
let shownLine
let isInteractive = false
let turn = { id: '', mode: 'ask' }

export function register(on) {
  on('session.start', async ($, e, next) => {
    isInteractive = e.isInteractive
    const description = 'Show what is left of the budget, or add to it'
    await $.command.register({ name: 'budget', description, argumentHint: '[dollars]', immediate: true })
    const problem = await problemWithTheCap($)
    if (problem) $.ui.log(problem)
    // The conversation changes at /clear and /resume, and the budget from other terminals.
    $.clock.every(REFRESH_MS, () => (ownGateway ? problemWithTheCap($) : refresh($)))
    return next(e)
  })

  on('prompt.submit', async ($, e, next) => {
    const problem = await problemWithTheCap($)
    return problem ? { drop: problem } : next(e)
  })

  on('session.compact', async ($, e, next) => {
    const problem = await problemWithTheCap($)
    return problem ? { skip: problem } : next(e)
  })

  on('turn.step', async function* ($, e, next) {
    const problem = await problemWithTheCap($)
    if (problem) {
      $.ui.log(problem)
      return nothingSent(e)
    }
    const canAsk = e.agentId === undefined && (await $.session.surfaces()).length > 0
    if (!canAsk) return yield* next(e)
    if (turn.id !== e.turnId) turn = { id: e.turnId, mode: 'ask' }
    try {
      let mode = turn.mode
      while (mode) {
        await refresh($, { mode })
        const stream = next(e)
        let question
        for await (const chunk of stream) {
          if (question === undefined) question = (await refresh($))?.question ?? null
          // A question comes as an error in place of the reply, and the person need not see that.
          if (!question) yield chunk
        }
        if (!question) return await stream.result
        mode = await ask($, question)
      }
      return nothingSent(e)
    } finally {
      await refresh($, { mode: 'do-not-ask' })
    }
  })

  on('turn.complete', async ($, e, next) => {
    const notice = (await refresh($))?.notice
    if (notice && e.agentId === undefined) $.ui.log(notice)
    return next(e)
  })

  on('command.run', { command: 'budget' }, async ($, e) => {
    return { text: (await problemWithTheCap($)) || (await budgetCommand($, e)), isTextDisplayOnly: true }
  })

  on('tool.check', async ($, e, next) => {
    const isATopUp = RAISES_A_BUDGET.test(String(e.input?.command ?? ''))
    return isATopUp ? { decision: 'deny', reason: 'Only the person may raise the budget.' } : next(e)
  })

  on('session.end', async ($, e, next) => {
    if (!['clear', 'resume'].includes(e.reason)) await stopOwnGateway($)
    return next(e)
  })
}

function nothingSent(e) {
  return { turnId: e.turnId, index: e.index, answer: '', toolUses: [], stopReason: null, usage: null }
}

function show($, line) {
  if (line !== shownLine) $.ui.status((shownLine = line))
}

/** Reads the gateway's words and shows its line. Returns undefined if the gateway does not answer. */
async function refresh($, query = {}) {
  if (!screenUrl) return undefined
  try {
    const parameters = new URLSearchParams({ conversation: await $.session.id(), plugin: '', ...query })
    const reply = await $.http.fetch(`${screenUrl}?${parameters}`)
    const screen = JSON.parse(reply.text)
    if (typeof screen.line !== 'string') return undefined // A proxy has answered in its place.
    show($, screen.line)
    return screen
  } catch {
    return undefined
  }
}

/** Puts the gateway's question. Returns the mode in which to send the step again, or nothing to send none. */
async function ask($, question) {
  let answer
  try {
    answer = await $.ui.ask(question.text, { header: 'Budget', options: [question.add, question.other] })
  } catch {
    if (isInteractive) $.ui.log('Stopped, with nothing added. /budget shows what is left.')
    return isInteractive ? undefined : (turn.mode = 'do-not-ask')
  }
  if (answer === question.other) {
    turn.mode = question.then
    return question.mode
  }
  const screen = await refresh($)
  const additions = answer === question.add ? question.arguments : [additionIn(answer, screen?.session)]
  for (const addition of additions) $.ui.log(await add($, addition))
  return 'ask'
}

async function budgetCommand($, e) {
  const screen = await refresh($, { details: '' })
  if (!screen) return 'The gateway does not answer.'
  if (!e.args.trim()) return screen.details
  const wasStartedByAnAgent = e.origin.kind === 'sdk' && (await $.env.get('CLAUDE_CODE_CHILD_SESSION'))
  if (!A_PERSONS_INPUT.includes(e.origin.kind) || wasStartedByAnAgent) return 'Only a person may add to the budget.'
  const outcome = await add($, additionIn(e.args, screen.session))
  await refresh($)
  return outcome
}

/** Turns what a person typed, such as `2`, `today $5` or `calls=20`, into the arguments of `sessions add`. */
function additionIn(typed, session) {
  const words = typed.trim().split(/\s+/)
  const isToday = word => /^(--)?today$/i.test(word)
  const amounts = words.filter(word => !isToday(word)).join(',')
  const limits = amounts.includes('=') ? amounts : `usd=${amounts.replace(/^\+/, '')}`
  return words.some(isToday) ? ['--today', '--', limits] : ['--', session, limits]
}

/** Runs the same command that a person would, since the gateway has no way to raise a budget. */
async function add($, addition) {
  const done = await $.process.run([...config.command, 'sessions', 'add', ...addition])
  return done.exitCode === 0 ? done.stdout.trim() : `Nothing was added: ${lastLine(done.stderr)}`
}

/** Makes sure that requests go through a gateway. Returns the reason if they would not. */
function problemWithTheCap($) {
  connecting = connecting.then(() => connect($)).then(
    () => undefined,
    error => {
      screenUrl = undefined
      show($, 'the cap cannot start, so nothing is sent')
      const remedy = config?.flags.session
        ? "Resume with the command at the end of the run's receipt."
        : 'Run `bats-mcp doctor`, or `bats-mcp install claude-code --cap off` to work without a cap.'
      return `bats-mcp cannot cap this conversation, so nothing is sent: ${error.message}. ${remedy}`
    },
  )
  return connecting
}

async function connect($) {
  const configPath = (await $.env.get('BATS_MCP_PLUGIN')) || `${$.plugin.root}/config.json`
  config ??= JSON.parse(await $.fs.read(configPath))
  if (!ownGateway) {
    screenUrl = await inheritedScreen($)
    if (await refresh($)) return
  }
  const conversation = await $.session.id()
  if (ownGateway) {
    await pointAt($, ownGateway.addresses)
    const isAlive = await refresh($)
    if (isAlive && ownGateway.conversation === conversation) return
    if (!isAlive) await stopOwnGateway($)
  }
  const { token } = ownGateway ?? (await $.process.open({ argv: [...config.command, 'plugin-gateway', configPath] }))
  ownGateway = undefined // Until it has answered.
  const addresses = await handOver($, token, conversation)
  ownGateway = { token, conversation, addresses }
  screenUrl = addresses.screen
  await pointAt($, addresses)
  if (!(await refresh($))) throw new Error('Claude Code cannot reach its gateway on 127.0.0.1')
}

/** Returns the screen of the run, or of the capped agent that started this one, if requests go there. */
async function inheritedScreen($) {
  const route = await $.env.get('BATS_MCP_ROUTE')
  const goesElsewhere = route && route.split(' ')[0] !== (await $.env.get('ANTHROPIC_BASE_URL'))
  if (goesElsewhere) return undefined
  const ofTheParent = (await $.env.get('CLAUDE_CODE_CHILD_SESSION')) && (await $.env.get('BATS_MCP_SCREEN'))
  return (await $.env.get('BATS_MCP_RUN_SCREEN')) || ofTheParent
}

/** Tells our gateway which conversation to charge, and returns its addresses. */
async function handOver($, token, conversation) {
  const output = { stdout: '', stderr: '' }
  // If it has already ended, its last words are still there to read.
  await $.process.send({ token, text: `${conversation}\n` }).catch(() => {})
  while (!output.stdout.includes('\n')) {
    const piece = await $.process.read({ token }).catch(error => ({ failure: error.message }))
    if (piece.text === undefined) throw new Error(lastLine(output.stderr) || piece.failure || 'its gateway ended')
    output[piece.stream] += piece.text
  }
  return JSON.parse(output.stdout)
}

/** Sets the variables, before every request, since a change to the settings can put the old ones back. */
async function pointAt($, addresses) {
  if ((await $.env.get('ANTHROPIC_BASE_URL')) === addresses.gateway) return
  const { deny } = await $.env.set('ANTHROPIC_BASE_URL', addresses.gateway)
  if (deny) throw new Error(`Claude Code does not let its address be changed (${deny})`)
  await $.env.set('CLAUDE_CODE_GATEWAY_HINT_HEADERS', '1')
  if (addresses.no_proxy) await $.env.set('NO_PROXY', addresses.no_proxy)
  if (addresses.no_proxy) await $.env.set('no_proxy', addresses.no_proxy)
  await $.env.set('BATS_MCP_ROUTE', addresses.route)
  await $.env.set('BATS_MCP_SCREEN', addresses.screen)
  await $.env.set('BATS_MCP_RUN_SCREEN', undefined)
  await $.env.set('BATS_RUN', addresses.invitation)
}

/** Closes its input, on which it settles what is open and ends. */
async function stopOwnGateway($) {
  const token = ownGateway?.token
  ownGateway = undefined
  try {
    await $.process.end({ token })
    while ((await $.process.read({ token })).text !== undefined);
  } catch {
    // There is none, or it has gone already.
  }
}

function lastLine(text) {
  return text.trim().split('\n').at(-1).replace(/^bats-mcp: /, '').replace(/\.$/, '')
}
